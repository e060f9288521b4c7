global:
  scrape_interval: 5s
  evaluation_interval: 15s

rule_files: [alerts.yml]

scrape_configs:
  # Compose gives the service's name one address for each replica, so workers are found as they are scaled.
  - job_name: hailgrid
    dns_sd_configs:
      - names: [worker]
        type: A
        port: 8000
        refresh_interval: 5s
  - job_name: hailgrid-service
    dns_sd_configs:
      - names: [service]
        type: A
        port: 8081
        refresh_interval: 5s
