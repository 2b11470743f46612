# One study on a Ray cluster that KubeRay (1.6 or later) starts for it and then removes.
#
#   docker build --build-arg EXTRAS=cluster --tag uq-service:0.2.0-cluster .
#   kubectl create configmap uq-study --from-file=study.yaml=experiments/bleed_air.yaml
#   kubectl apply -f deploy/kuberay-job.yaml
#
# Here KubeRay starts Ray, so uq-service cannot keep it off the network. The entries marked "quiet"
# do that instead: keep them.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: uq-ray-workspace
spec:
  accessModes: [ReadWriteOnce]
  resources:
    requests: {storage: 10Gi}
---
# quiet: a head that finds no such file in its home asks cloud metadata addresses where it is.
apiVersion: v1
kind: ConfigMap
metadata:
  name: uq-ray-home
data:
  ray_bootstrap_config.yaml: "{}"
---
# quiet: the Ray pods reach each other and the cluster's DNS. Add your MLflow or licence server.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: uq-ray
spec:
  podSelector:
    matchLabels: {app: uq-ray}
  policyTypes: [Egress]
  egress:
    - to:
        - podSelector:
            matchLabels: {app: uq-ray}
    - to:
        - namespaceSelector:
            matchLabels: {kubernetes.io/metadata.name: kube-system}
      ports: [{port: 53, protocol: UDP}, {port: 53, protocol: TCP}]
---
apiVersion: ray.io/v1
kind: RayJob
metadata:
  name: uq-study
spec:
  entrypoint: uq run /study/study.yaml --ray-address auto
  backoffLimit: 3  # each try gets a new cluster, and goes on from the stored runs
  shutdownAfterJobFinishes: true
  rayClusterSpec:
    rayVersion: "2.61.0"
    authOptions: {mode: token}
    headGroupSpec:
      rayStartParams:
        num-cpus: "0"  # the head runs the study and keeps the store
        resources: &no-tpu '"{\"TPU\": 0}"'  # quiet: looking at a TPU asks a metadata address
      template:
        metadata:
          labels: {app: uq-ray}
        spec:
          securityContext: &pod-security
            runAsNonRoot: true
            fsGroup: 10001
            seccompProfile: {type: RuntimeDefault}
          containers:
            - name: ray-head
              image: &image uq-service:0.2.0-cluster  # put your registry in front
              env: &environment
                - {name: RAY_USAGE_STATS_ENABLED, value: "0"}  # quiet
                # quiet: with statistics off, a head still reports once that they are off.
                - {name: RAY_USAGE_STATS_REPORT_URL, value: "http://127.0.0.1:9/"}
                - {name: OMP_NUM_THREADS, value: "1"}
                - {name: NUMBA_NUM_THREADS, value: "1"}
              resources:
                limits: {cpu: "2", memory: 6Gi}
              securityContext: &container-security
                readOnlyRootFilesystem: true
                allowPrivilegeEscalation: false
                capabilities: {drop: [ALL]}
              # KubeRay's own probes may call wget, which the image lacks.
              readinessProbe: {tcpSocket: {port: 8265}}
              livenessProbe: {tcpSocket: {port: 6379}, initialDelaySeconds: 120}
              volumeMounts:
                - {name: study, mountPath: /study, readOnly: true}
                - {name: workspace, mountPath: /workspace}
                - {name: tmp, mountPath: /tmp}
                - name: home  # quiet
                  mountPath: /tmp/ray_bootstrap_config.yaml
                  subPath: ray_bootstrap_config.yaml
          volumes:
            - {name: study, configMap: {name: uq-study}}
            - {name: workspace, persistentVolumeClaim: {claimName: uq-ray-workspace}}
            - {name: tmp, emptyDir: {}}
            - {name: home, configMap: {name: uq-ray-home}}
    workerGroupSpecs:
      - groupName: workers
        replicas: 4
        minReplicas: 4
        maxReplicas: 4
        rayStartParams:
          resources: *no-tpu
          node-manager-port: "6380"
        template:
          metadata:
            labels: {app: uq-ray}
          spec:
            securityContext: *pod-security
            containers:
              - name: ray-worker
                image: *image
                env: *environment
                resources:
                  limits: {cpu: "4", memory: 8Gi}
                securityContext: *container-security
                readinessProbe: {tcpSocket: {port: 6380}}
                livenessProbe: {tcpSocket: {port: 6380}, initialDelaySeconds: 120}
                volumeMounts:
                  - {name: caches, mountPath: /workspace}
                  - {name: tmp, mountPath: /tmp}
            volumes:
              - {name: caches, emptyDir: {}}
              - {name: tmp, emptyDir: {}}
