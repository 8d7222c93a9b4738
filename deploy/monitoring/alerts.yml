# Prometheus alert rules for modbus-ipe, whose scrape job must be called modbus-ipe.
groups:
  - name: modbus-ipe
    rules:
      - alert: ModbusGatewayGone
        expr: up{job="modbus-ipe"} == 0 or absent(up{job="modbus-ipe"})
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: 'The gateway {{ or $labels.instance "(none is scraped)" }} does not answer'
          description: Check its power and network, and then its log.

      - alert: ModbusGatewayUnhealthy
        expr: modbus_ipe_healthy == 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "The gateway {{ $labels.instance }} has a problem"
          description: Its /healthz page gives the cause and the remedy.

      - alert: ModbusDeviceOffline
        expr: modbus_ipe_slave_up == 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.device }} on bus {{ $labels.bus }} does not answer"
          description: Check its power and wiring. `modbus-ipe status` gives its last error.

      # It is half full, or it will be full in six hours at the last half hour's rate.
      - alert: ModbusOutboxFilling
        expr: >-
          modbus_ipe_outbox_depth > modbus_ipe_outbox_limit / 2
          or (modbus_ipe_outbox_depth > modbus_ipe_outbox_limit / 20
          and predict_linear(modbus_ipe_outbox_depth[30m], 6 * 3600) > modbus_ipe_outbox_limit)
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "The outbox of {{ $labels.instance }} is filling"
          description: Bring the CSE back before it is full, or raise outbox.maxReadings and reload.

      - alert: ModbusReadingsDropped
        expr: >-
          increase(modbus_ipe_readings_dropped_total[15m]) > 0
          or increase(modbus_ipe_history_dropped_total[15m]) > 0
        labels: { severity: critical }
        annotations:
          summary: "The gateway {{ $labels.instance }} has dropped readings"
          description: Its log says how many, and why.
