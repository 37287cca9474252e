apiVersion: apps/v1
kind: Deployment
metadata:
  name: wardbell-api
spec:
  replicas: 2
  selector:
    matchLabels: &labels {app.kubernetes.io/name: wardbell, app.kubernetes.io/component: api}
  template:
    metadata:
      labels: *labels
      annotations: {prometheus.io/scrape: "true", prometheus.io/port: "8080", prometheus.io/scheme: https}
    spec:
      automountServiceAccountToken: false
      # Or a Service named wardbell would set WARDBELL_* variables of its own.
      enableServiceLinks: false
      securityContext: {runAsNonRoot: true, runAsUser: 10001, fsGroup: 10001, seccompProfile: {type: RuntimeDefault}}
      topologySpreadConstraints:
        - {maxSkew: 1, topologyKey: kubernetes.io/hostname, whenUnsatisfiable: ScheduleAnyway, labelSelector: {matchLabels: *labels}}
      containers:
        - name: wardbell
          image: wardbell:0.1.0
          args: [serve, --role, api]
          envFrom:
            - configMapRef: {name: wardbell}
            - secretRef: {name: wardbell}
          ports:
            - {name: https, containerPort: 8080}
            - {name: mllp, containerPort: 2575}
          readinessProbe: {httpGet: {path: /readyz, port: https, scheme: HTTPS}, periodSeconds: 5, timeoutSeconds: 3}
          startupProbe: {httpGet: {path: /healthz, port: https, scheme: HTTPS}, periodSeconds: 2, failureThreshold: 150}
          livenessProbe: {httpGet: {path: /healthz, port: https, scheme: HTTPS}, timeoutSeconds: 5}
          resources:
            requests: {cpu: 250m, memory: 256Mi}
            limits: {memory: 512Mi}
          securityContext: {readOnlyRootFilesystem: true, allowPrivilegeEscalation: false, capabilities: {drop: [ALL]}}
          volumeMounts:
            - {name: scratch, mountPath: /data, subPath: data}
            - {name: scratch, mountPath: /tmp, subPath: tmp}
            - {name: files, mountPath: /etc/wardbell/files, readOnly: true}
            - {name: tls, mountPath: /etc/wardbell/tls, readOnly: true}
      volumes:
        - {name: scratch, emptyDir: {sizeLimit: 4Gi}}
        - {name: files, secret: {secretName: wardbell-files, defaultMode: 288}}
        - {name: tls, secret: {secretName: wardbell-tls, defaultMode: 288}}
---
apiVersion: v1
kind: Service
metadata:
  name: wardbell
spec:
  type: LoadBalancer
  # A source that has no certificate is known by its address, which this keeps.
  externalTrafficPolicy: Local
  selector: {app.kubernetes.io/name: wardbell, app.kubernetes.io/component: api}
  ports:
    - {name: https, port: 443, targetPort: https}
    - {name: mllp, port: 2575, targetPort: mllp}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: wardbell-api
spec:
  minAvailable: 1
  selector:
    matchLabels: {app.kubernetes.io/name: wardbell, app.kubernetes.io/component: api}
