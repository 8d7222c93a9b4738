/* One request and its answer, as a slave sees them. No I/O.
 *
 * The simulator is one thread. It frames for itself, because its faults need the reply's bytes
 * before they are sent, and so that it cannot share a framing mistake with the gateway. */
#ifndef HW_SIM_EXCHANGE_H
#define HW_SIM_EXCHANGE_H

#include "hw/line.h"
#include "sdt/model.h"

#include <modbus.h>

#define SIM_TCP_HEADER_SIZE 6 /* before the unit */
#define SIM_CRC_SIZE 2
#define SIM_ASCII_TAIL_SIZE 4 /* LRC, CR and LF */
#define SIM_MAX_FRAME 513     /* in ASCII */
#define SIM_BURST_SIZE (3 * SIM_MAX_FRAME)

struct sim_exchange {
    uint16_t transaction; /* on Modbus TCP */
    uint8_t unit;
    uint8_t function;
    enum sdt_table table;
    bool writes;
    uint16_t address;
    uint16_t count;
    uint16_t values[MODBUS_MAX_READ_BITS];
    bool has_values;
    uint8_t exception; /* 0 for none */
    bool applied;      /* a write that was carried out */
    const char *outcome;
    usec_t start; /* monotonic */
};

/* Bytes that go out without a pause: a reply, with whatever its faults add. */
struct sim_burst {
    uint8_t bytes[SIM_BURST_SIZE];
    size_t length;
};

enum sim_parse {
    SIM_INCOMPLETE,
    SIM_GARBAGE,
    SIM_REQUEST,
};

/* Parses the request at the start of `bytes`, and gives its size. One that is well framed but
 * breaks the protocol comes back with its exception set. */
enum sim_parse sim_exchange_parse(struct sim_exchange *exchange, const struct hw_line *line,
                                  const uint8_t *bytes, size_t length, size_t *size);

void sim_exchange_append_reply(const struct sim_exchange *exchange, const struct hw_line *line,
                               struct sim_burst *out);

bool sim_exchange_covers(const struct sim_exchange *exchange, enum sdt_table table, unsigned first,
                         unsigned last);

#endif
