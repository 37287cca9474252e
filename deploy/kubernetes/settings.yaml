# With the secrets that docs/operators.md makes: wardbell, wardbell-files and wardbell-tls.
apiVersion: v1
kind: ConfigMap
metadata:
  name: wardbell
data:
  WARDBELL_PUBLIC_URL: https://wardbell.example.org
  WARDBELL_KEY_FILE: /etc/wardbell/files/key
  WARDBELL_TLS_CERT: /etc/wardbell/tls/tls.crt
  WARDBELL_TLS_KEY: /etc/wardbell/tls/tls.key
