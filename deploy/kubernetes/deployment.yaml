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
        # Make it https if you set server.tls.
        prometheus.io/scheme: http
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
          env:
            - name: POD_NAMESPACE
              valueFrom:
                fieldRef: { fieldPath: metadata.namespace }
            # Every name that the Service has. An ingress's name comes from server.public_url, or is added here.
            - name: NUGET_GATEWAY__MCP__ALLOWED_HOSTS
              value: >-
                nuget-gateway,
                nuget-gateway.$(POD_NAMESPACE),
                nuget-gateway.$(POD_NAMESPACE).svc,
                nuget-gateway.$(POD_NAMESPACE).svc.cluster.local,
                nuget-gateway.$(POD_NAMESPACE).svc.cluster.local.
          ports:
            - { name: http, containerPort: 8080 }
            - { name: mcp, containerPort: 9090 }
          # Unlike httpGet, the command works both with TLS and without.
          livenessProbe:
            exec: { command: [nuget-gateway, health] }
            timeoutSeconds: 5
          readinessProbe:
            exec: { command: [nuget-gateway, health] }
            timeoutSeconds: 5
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
