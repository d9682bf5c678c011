# kubectl create secret generic mpc-service --from-literal=store=postgresql://... --from-file=tokens.yaml
# kubectl apply -k deploy
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [kubernetes.yaml]
configMapGenerator:
  - {name: mpc-proxy, files: [nginx.conf]}
