apiVersion: 1
providers:
  - name: ppgmon
    type: file
    options:
      path: /etc/grafana/provisioning/dashboards
