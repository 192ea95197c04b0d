global:
  scrape_interval: 15s
  evaluation_interval: 15s

alerting:
  alertmanagers:
    - static_configs:
        - targets: ["127.0.0.1:9093"]

rule_files:
  - alerts.yml

scrape_configs:
  - job_name: islet
    static_configs:
      # One entry for each site. The dashboard and the alerts name sites by this label.
      - targets: ["127.0.0.1:9808"]
        labels:
          site: local
