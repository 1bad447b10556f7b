apiVersion: 1
providers:
  - name: leasestream
    type: file
    options: {path: /etc/grafana/provisioning/dashboards}
