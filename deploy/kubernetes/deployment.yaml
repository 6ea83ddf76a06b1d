apiVersion: apps/v1
kind: Deployment
metadata:
  name: nuget-gateway
spec:
  replicas: 2
  selector:
    matchLabels: &labels
      app.kubernetes.io/name: nuget-gateway
  template:
    metadata:
      labels: *labels
      annotations:
        prometheus.io/scrape: "true"
        prometheus.io/port: "8080"
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      # server.drain_delay and server.shutdown_timeout, with some to spare.
      terminationGracePeriodSeconds: 45
      securityContext:
        runAsNonRoot: true
        fsGroup: 10001
        seccompProfile: { type: RuntimeDefault }
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector: { matchLabels: *labels }
      containers:
        - name: gateway
          image: nuget-gateway
          envFrom:
            - configMapRef: { name: nuget-gateway }
            - secretRef: { name: nuget-gateway }
          ports:
            - { name: http, containerPort: 8080 }
            - { name: mcp, containerPort: 9090 }
          livenessProbe:
            httpGet: { path: /health/live, port: http }
          readinessProbe:
            httpGet: { path: /health/ready, port: http }
            periodSeconds: 2
          resources:
            requests: { cpu: 250m, memory: 512Mi, ephemeral-storage: 20Gi }
            limits: { cpu: "2", memory: 768Mi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: store, mountPath: /var/cache/nuget-gateway }
      volumes:
        # Larger than store.max_size, which does not count downloads in progress.
        - name: store
          emptyDir: { sizeLimit: 20Gi }
