apiVersion: v1
kind: Service
metadata:
  name: nuget-gateway
spec:
  selector:
    app.kubernetes.io/name: nuget-gateway
  ports:
    - { name: http, port: 8080, targetPort: http }
    - { name: mcp, port: 9090, targetPort: mcp }
