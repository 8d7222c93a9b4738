requests: [{start: 9, end: 20, mb_functioncode: 4}]
parameters:
  - group: g
    items:
      - {name: a, rule: 4, registers: [9, 12], scale: [1, 10], offset: 5, magnitude: True}
      - {name: b, rule: 1, registers: [1], mask: 0xF0, divide: 16, lookup: [{key: [1, 2], value: x}]}
      - {name: c, rule: 1, registers: [2], platform: switch, value: {bit: 3}}
      - {name: d, rule: 2, registers: [3], platform: number, range: {min: 1, max: 5}}
      - {name: e, rule: 5, registers: [4, 5]}
      - {name: f, rule: 1, uint: , sensors: [{registers: [6], multiply: {registers: [7]}}, {operator: divide, registers: [8]}]}
