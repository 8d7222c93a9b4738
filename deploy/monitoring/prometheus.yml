# A whole Prometheus configuration for one gateway. The rules expect the job to have this name.
global:
  scrape_interval: 15s
rule_files:
  - alerts.yml
scrape_configs:
  - job_name: modbus-ipe
    static_configs:
      - targets: ["127.0.0.1:8090"] # the gateway's ae.listen
