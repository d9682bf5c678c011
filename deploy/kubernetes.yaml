# Three servers behind nginx. These fit the Kubernetes schema, and no cluster has run them.
# Tokens cross the cluster in the clear: put TLS in front of mpc-proxy.
apiVersion: apps/v1
kind: StatefulSet
metadata: {name: mpc-service}
spec:
  replicas: 3  # one for each server in nginx.conf
  serviceName: mpc-service
  podManagementPolicy: Parallel
  selector: {matchLabels: {app: mpc-service}}
  template:
    metadata: {labels: {app: mpc-service}}
    spec:
      containers:
        - name: server
          image: mpc-service:0.3.0  # built from the Dockerfile
          args: [serve, --on-demand, --listen, "0.0.0.0:50051", --insecure, --tokens, /secret/tokens.yaml]
          env:
            - name: MPC_SERVICE_STORE
              valueFrom: {secretKeyRef: {name: mpc-service, key: store}}
          readinessProbe: {grpc: {port: 50051}}
          resources: {requests: {cpu: "1", memory: 1Gi}}
          volumeMounts: [{name: secret, mountPath: /secret, readOnly: true}]
      volumes: [{name: secret, secret: {secretName: mpc-service}}]
---
# nginx looks a name up once, so each server needs an address that outlasts its pod.
apiVersion: v1
kind: Service
metadata: {name: mpc-service-0}
spec:
  selector: {statefulset.kubernetes.io/pod-name: mpc-service-0}
  ports: [{port: 50051}]
---
apiVersion: v1
kind: Service
metadata: {name: mpc-service-1}
spec:
  selector: {statefulset.kubernetes.io/pod-name: mpc-service-1}
  ports: [{port: 50051}]
---
apiVersion: v1
kind: Service
metadata: {name: mpc-service-2}
spec:
  selector: {statefulset.kubernetes.io/pod-name: mpc-service-2}
  ports: [{port: 50051}]
---
apiVersion: apps/v1
kind: Deployment
metadata: {name: mpc-proxy}
spec:
  replicas: 2
  selector: {matchLabels: {app: mpc-proxy}}
  template:
    metadata: {labels: {app: mpc-proxy}}
    spec:
      containers:
        - name: nginx
          image: nginx:1.28
          readinessProbe: {tcpSocket: {port: 50051}}
          volumeMounts: [{name: settings, mountPath: /etc/nginx/nginx.conf, subPath: nginx.conf}]
      volumes: [{name: settings, configMap: {name: mpc-proxy}}]
---
apiVersion: v1
kind: Service
metadata: {name: mpc-proxy}
spec:
  selector: {app: mpc-proxy}
  ports: [{port: 50051}]
