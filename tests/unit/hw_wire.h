/* An RS-485 line with slaves on it, in simulated time. It is a port, so a link or a whole engine
 * runs on it unchanged, and an hour takes milliseconds. Frames that overlap garble each other. */
#ifndef TESTS_UNIT_HW_WIRE_H
#define TESTS_UNIT_HW_WIRE_H

#include "hw/link/port.h"
#include "hw/request.h"

#define MS USEC_PER_MS
#define SEC USEC_PER_SEC
#define SILENCE (-1) /* in place of an exception code */
#define ALWAYS (-1)
#define WIRE_CLOCK_ADDRESS 999 /* a register that holds the time of the request, in ms */

enum wire_fault {
    FAULT_NONE,
    FAULT_LOST,
    FAULT_LATE,
    FAULT_BAD_CRC,
    FAULT_CUT,
    FAULT_NOISE, /* before and after a good reply */
    FAULT_STRANGER_FIRST,
    FAULT_STRANGER_ONLY,
    FAULT_BUSY,
    FAULT_EXCEPTION,
    FAULT_WRONG_ACKNOWLEDGEMENT,
    FAULT_ANY, /* one of those above, at random */
};

struct wire_slave {
    bool alive;
    usec_t turnaround;
    usec_t needs_silence; /* it ignores a request that comes sooner */
    bool queues;          /* it keeps, rather than ignores, requests that come while it is busy */
    struct sdt_range holes[32];
    size_t hole_count;
    uint16_t border; /* no read may cover both this address and the one before it */
    unsigned limit;
    unsigned block;    /* if not 0, a read must be of exactly this many, from a multiple of it */
    bool drops_writes; /* but acknowledges them */
    int refusal;       /* of holes and excess: an exception code, or SILENCE */

    enum wire_fault fault;
    int fault_times;        /* or ALWAYS */
    unsigned fault_skip;    /* requests to let pass first */
    unsigned fault_every;   /* then only each nth, if not 0 */
    unsigned fault_percent; /* or only so many, if not 0 */
    int fault_exception;
    usec_t lateness;
    unsigned lateness_spread_ms; /* each late reply takes up to this much longer */

    unsigned requests;
    usec_t busy_until;
    struct {
        enum sdt_table table;
        uint16_t address;
        uint16_t value;
    } written[256];
    size_t written_count;
};

struct wire_frame {
    usec_t start;
    usec_t end;     /* of its reply, or of itself if there is none */
    usec_t silence; /* before it */
    int slave;
    struct hw_request request; /* without words */
    bool refused;
};

struct wire_byte {
    usec_t at;
    uint8_t value;
};

struct wire {
    struct hw_port port;
    struct hw_line line;
    usec_t now;
    usec_t wake_at;
    bool echoes;
    bool unplugged;
    usec_t hangs_up_at; /* once, as a converter does; 0 for never */
    bool open;
    int open_attempts;
    uint64_t seed;
    struct wire_slave slaves[256];

    struct wire_frame *frames;
    size_t frame_count;
    struct wire_byte coming[8192]; /* in order of time */
    size_t coming_count;
    usec_t last_byte;
};

/* The link or engine that is given `&wire->port` frees it. */
struct wire *wire_new(int baud, char parity);

/* A slave that answers in 5 ms. */
struct wire_slave *wire_add(struct wire *wire, int id);
void wire_hole(struct wire_slave *slave, enum sdt_table table, unsigned first, unsigned last);
void wire_fault(struct wire_slave *slave, enum wire_fault fault, int times);

/* Until it is written, a register holds a value that depends on its slave, table and address. */
uint16_t wire_get(const struct wire *wire, int id, enum sdt_table table, unsigned address);
void wire_set(struct wire *wire, int id, enum sdt_table table, unsigned address, uint16_t value);

void wire_emit(struct wire *wire, usec_t start, const uint8_t *bytes, size_t length);

#endif
