# One sidecar on each labelled node, beside an FRR or BIRD in the node's own network namespace.
# Links and prefixes differ between nodes, so each has its file in /etc/frr-flexalgo.
apiVersion: apps/v1
kind: DaemonSet
metadata:
  name: frr-flexalgo
spec:
  selector:
    matchLabels:
      app.kubernetes.io/name: frr-flexalgo
  # A node leaves its algorithms while its pod is replaced: one at a time, and never two pods.
  updateStrategy:
    type: RollingUpdate
    rollingUpdate:
      maxUnavailable: 1
      maxSurge: 0
  minReadySeconds: 10
  template:
    metadata:
      labels:
        app.kubernetes.io/name: frr-flexalgo
    spec:
      nodeSelector:
        frr-flexalgo: enabled
      tolerations:
        - operator: Exists
      priorityClassName: system-node-critical
      hostNetwork: true
      automountServiceAccountToken: false
      terminationGracePeriodSeconds: 30
      securityContext:
        # The number of the group frrvty on the nodes.
        supplementalGroups: [102]
        seccompProfile:
          type: RuntimeDefault
      containers:
        - name: sidecar
          # Replace it with the name under which you pushed the image.
          image: frr-flexalgo
          imagePullPolicy: IfNotPresent
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
              add: [NET_ADMIN, NET_RAW, NET_BIND_SERVICE]
          readinessProbe:
            exec:
              command: [frr-flexalgo, status, --check]
            periodSeconds: 30
            timeoutSeconds: 10
          # Without --check, since a restart does not help a sidecar whose host is down.
          livenessProbe:
            exec:
              command: [frr-flexalgo, status]
            initialDelaySeconds: 30
            periodSeconds: 30
            timeoutSeconds: 10
          resources:
            requests:
              cpu: 100m
              memory: 256Mi
          env:
            - { name: STATE_DIRECTORY, value: /var/lib/frr-flexalgo }
          volumeMounts:
            - { name: history, mountPath: /var/lib/frr-flexalgo }
            - { name: configuration, mountPath: /etc/frr-flexalgo, readOnly: true }
            - { name: api, mountPath: /run/frr-flexalgo }
            - { name: frr-sockets, mountPath: /run/frr, readOnly: true }
      volumes:
        - name: history
          hostPath: { path: /var/lib/frr-flexalgo, type: DirectoryOrCreate }
        - name: configuration
          hostPath: { path: /etc/frr-flexalgo, type: Directory }
        # On the node, so that applications there can reach the API.
        - name: api
          hostPath: { path: /run/frr-flexalgo, type: DirectoryOrCreate }
        # Beside BIRD, remove this volume and its mount.
        - name: frr-sockets
          hostPath: { path: /run/frr, type: Directory }
