modbus:
  - name: hub
    sensors:
      - &a {name: a, address: 1, data_type: uint32, swap: word, scale: 0.1, nan_value: 0xFF, virtual_count: 1}
      - {<<: *a, name: b, data_type: custom, structure: ">f", count: 2, input_type: input}
    binary_sensors: [{name: c, address: 2, input_type: holding}]
    switches:
      - {name: d, address: 5, command_on: 2, write_type: holdings, verify: {address: 6, state_on: 2}}
      - {name: e, address: 5, write_type: coil, slave: !secret id}
    climates: [{name: f, address: 7, target_temp_register: 8, min_temp: 9}]
