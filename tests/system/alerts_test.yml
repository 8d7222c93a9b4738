# For `promtool test rules`, which test_output_metrics.py runs.
rule_files: [../../deploy/monitoring/alerts.yml]
evaluation_interval: 1m
tests:
  - name: a gateway that is well, with a short outage of its CSE and of a device
    interval: 1m
    input_series:
      - { series: 'up{job="modbus-ipe",instance="pi"}', values: 1x10 0 1x30 }
      - { series: 'up{job="other",instance="nas"}', values: 0x40 }
      - { series: 'modbus_ipe_healthy{instance="pi"}', values: 1x4 0x7 1x30 }
      - { series: 'modbus_ipe_slave_up{instance="pi",bus="shed",device="solar"}', values: 1x8 0x3 1x30 }
      - { series: 'modbus_ipe_outbox_depth{instance="pi"}', values: 0x4 0+500x7 0x30 }
      - { series: 'modbus_ipe_outbox_limit{instance="pi"}', values: 100000x40 }
      - { series: 'modbus_ipe_readings_dropped_total{instance="pi",reason="lost"}', values: 7x40 }
    promql_expr_test:
      - { expr: 'count_over_time(ALERTS{alertstate="firing"}[40m])', eval_time: 40m, exp_samples: [] }

  - name: the gateway goes
    interval: 1m
    input_series:
      - { series: 'up{job="modbus-ipe",instance="pi"}', values: 1x2 0x10 }
    alert_rule_test:
      - { alertname: ModbusGatewayGone, eval_time: 4m, exp_alerts: [] }
      - alertname: ModbusGatewayGone
        eval_time: 5m
        exp_alerts:
          - exp_labels: { severity: critical, job: modbus-ipe, instance: pi }
            exp_annotations:
              summary: The gateway pi does not answer
              description: Check its power and network, and then its log.

  - name: the job has another name
    interval: 1m
    input_series:
      - { series: 'up{job="gateway",instance="pi"}', values: 1x10 }
    alert_rule_test:
      - alertname: ModbusGatewayGone
        eval_time: 5m
        exp_alerts:
          - exp_labels: { severity: critical, job: modbus-ipe }
            exp_annotations:
              summary: The gateway (none is scraped) does not answer
              description: Check its power and network, and then its log.

  - name: one device of two goes, and the gateway has a problem
    interval: 1m
    input_series:
      - { series: 'modbus_ipe_slave_up{bus="shed",device="solar"}', values: 1 0x20 }
      - { series: 'modbus_ipe_slave_up{bus="shed",device="meter"}', values: 1x20 }
      - { series: 'modbus_ipe_healthy{instance="pi"}', values: 1 0x20 }
    alert_rule_test:
      - alertname: ModbusDeviceOffline
        eval_time: 6m
        exp_alerts:
          - exp_labels: { severity: warning, bus: shed, device: solar }
            exp_annotations:
              summary: solar on bus shed does not answer
              description: Check its power and wiring. `modbus-ipe status` gives its last error.
      - alertname: ModbusGatewayUnhealthy
        eval_time: 11m
        exp_alerts:
          - exp_labels: { severity: warning, instance: pi }
            exp_annotations:
              summary: The gateway pi has a problem
              description: Its /healthz page gives the cause and the remedy.

  - name: outboxes that fill quickly, stand half full, and fill slowly
    interval: 1m
    input_series:
      - { series: 'modbus_ipe_outbox_depth{instance="quick"}', values: 0+500x30 }
      - { series: 'modbus_ipe_outbox_limit{instance="quick"}', values: 100000x30 }
      - { series: 'modbus_ipe_outbox_depth{instance="half"}', values: 60000x30 }
      - { series: 'modbus_ipe_outbox_limit{instance="half"}', values: 100000x30 }
      - { series: 'modbus_ipe_outbox_depth{instance="slow"}', values: 10000+10x30 }
      - { series: 'modbus_ipe_outbox_limit{instance="slow"}', values: 100000x30 }
    promql_expr_test:
      - expr: count by (instance) (ALERTS{alertname="ModbusOutboxFilling",alertstate="firing"})
        eval_time: 20m
        exp_samples:
          - { labels: '{instance="quick"}', value: 1 }
          - { labels: '{instance="half"}', value: 1 }

  - name: readings are dropped from an outbox and from a history
    interval: 1m
    input_series:
      - { series: 'modbus_ipe_readings_dropped_total{instance="a",reason="overflowed"}', values: 0x5 9x30 }
      - { series: 'modbus_ipe_history_dropped_total{instance="b"}', values: 0x5 9x30 }
    promql_expr_test:
      - expr: count by (instance) (ALERTS{alertname="ModbusReadingsDropped",alertstate="firing"})
        eval_time: 7m
        exp_samples:
          - { labels: '{instance="a"}', value: 1 }
          - { labels: '{instance="b"}', value: 1 }
      - { expr: 'ALERTS{alertname="ModbusReadingsDropped"}', eval_time: 30m, exp_samples: [] }
