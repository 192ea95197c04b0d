# Sends each site's alerts to a webhook, and says when they end.
route:
  receiver: operators
  group_by: [site, alertname]
  group_wait: 30s
  group_interval: 5m
  repeat_interval: 24h
  routes:
    - matchers: ['severity="critical"']
      repeat_interval: 4h

# A stalled loop makes every other alert from its site stale.
inhibit_rules:
  - source_matchers: ['alertname=~"IsletDown|IsletLoopStalled"']
    target_matchers: ['severity="warning"']
    equal: [site]

receivers:
  - name: operators
    webhook_configs:
      # Replace this with the address of your chat, SMS or paging service.
      - url: http://127.0.0.1:5001/islet
        send_resolved: true
    # For email, add:
    # email_configs:
    #   - to: operator@example.org
    #     from: islet@example.org
    #     smarthost: mail.example.org:587
    #     auth_username: islet@example.org
    #     auth_password: secret
    #     send_resolved: true
