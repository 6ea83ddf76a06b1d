apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: nuget-gateway
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: nuget-gateway
