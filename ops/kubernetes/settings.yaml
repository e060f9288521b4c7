# Any flag of `hailgrid worker`, as a HAILGRID_* variable. The HTTP service reads those of Kafka too.
apiVersion: v1
kind: ConfigMap
metadata:
  name: hailgrid
data:
  HAILGRID_BROKER: kafka:9092
  HAILGRID_CONNECT_TIMEOUT: "120"
  HAILGRID_SESSION_TIMEOUT: "6"
  HAILGRID_PARTITIONS: "8"
  HAILGRID_WEB_HOST: 0.0.0.0
  HAILGRID_WEB_PORT: "8000"
  # For SASL over TLS, with the files of the secret hailgrid-kafka:
  # HAILGRID_SECURITY_PROTOCOL: SASL_SSL
  # HAILGRID_SASL_MECHANISM: SCRAM-SHA-512
  # HAILGRID_SASL_USER: hailgrid
  # HAILGRID_SASL_PASSWORD_FILE: /etc/hailgrid/kafka/password
  # HAILGRID_TLS_CA: /etc/hailgrid/kafka/ca.pem
  # For OAuth, make the mechanism OAUTHBEARER. The user and the password are then the client's id and secret:
  # HAILGRID_OAUTH_TOKEN_URL: https://login.example/token
