# Set the image and the bucket, create the secret, and apply:
#   kubectl create secret generic nuget-gateway --from-env-file=secrets.env
#   kubectl apply -k deploy/kubernetes
# secrets.env holds NUGET_GATEWAY__AUTH__TOKENS and, unless the pods have a role, the AWS_* keys.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - deployment.yaml
  - service.yaml
  - disruption-budget.yaml
images:
  - name: nuget-gateway
    newName: registry.example.com/nuget-gateway
    newTag: 0.1.0
configMapGenerator:
  - name: nuget-gateway
    literals:
      - NUGET_GATEWAY__STORE__URL=s3://example-bucket/nuget-gateway
      - NUGET_GATEWAY__STORE__MAX_SIZE=15GiB
      - NUGET_GATEWAY__SERVER__DRAIN_DELAY=10s
      - AWS_REGION=us-east-1
