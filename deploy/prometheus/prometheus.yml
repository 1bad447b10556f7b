global:
  scrape_interval: 5s
  evaluation_interval: 15s
rule_files: [alerts.yml]
scrape_configs:
  - job_name: leasestream
    dns_sd_configs:
      - {names: [worker], type: A, port: 6066, refresh_interval: 10s}
