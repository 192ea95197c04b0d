apiVersion: 1
providers:
  - name: islet
    type: file
    options:
      path: /usr/share/islet/grafana/dashboards
