# One study on one pod. A pod that is evicted is replaced, and goes on from the stored runs.
#
#   kubectl create configmap uq-study --from-file=study.yaml=experiments/bleed_air.yaml
#   kubectl apply -f deploy/kubernetes-job.yaml
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: uq-workspace
spec:
  accessModes: [ReadWriteOnce]
  resources:
    requests: {storage: 10Gi}
---
apiVersion: batch/v1
kind: Job
metadata:
  name: uq-study
spec:
  backoffLimit: 3
  # The store is SQLite, so the old pod must be gone before the next one opens it.
  podReplacementPolicy: Failed
  podFailurePolicy:
    rules:
      - action: Ignore  # an eviction does not count as a try
        onPodConditions: [{type: DisruptionTarget, status: "True"}]
      - action: FailJob  # bad input stays bad
        onExitCodes: {containerName: uq, operator: In, values: [2]}
  template:
    spec:
      restartPolicy: Never
      terminationGracePeriodSeconds: 60
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: uq
          image: uq-service:0.2.0  # put your registry in front
          args: [run, /study/study.yaml]
          resources:
            limits: {cpu: "4", memory: 8Gi}  # one Ray worker for each CPU
          securityContext:
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: study, mountPath: /study, readOnly: true}
            - {name: workspace, mountPath: /workspace}
            - {name: tmp, mountPath: /tmp}
            - {name: shm, mountPath: /dev/shm}
      volumes:
        - {name: study, configMap: {name: uq-study}}
        - {name: workspace, persistentVolumeClaim: {claimName: uq-workspace}}
        - {name: tmp, emptyDir: {}}
        - {name: shm, emptyDir: {medium: Memory, sizeLimit: 1Gi}}
