apiVersion: 1
datasources:
  - name: islet-prometheus
    uid: islet-prometheus
    type: prometheus
    access: proxy
    url: http://127.0.0.1:9090
