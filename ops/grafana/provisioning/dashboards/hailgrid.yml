apiVersion: 1
providers:
  - name: hailgrid
    type: file
    options:
      path: /etc/grafana/dashboards
