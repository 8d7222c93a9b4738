/* Faults that wait for a slave's requests, and what they do to a reply. No I/O. */
#ifndef HW_SIM_FAULT_H
#define HW_SIM_FAULT_H

#include "hw/sim/exchange.h"

#define SIM_MAX_FAULTS 16 /* of one slave */

enum sim_fault_kind {
    SIM_SILENT,
    SIM_DISCONNECT,
    SIM_EXCEPTION,
    SIM_BUSY,
    SIM_UNANSWERED,
    SIM_LATE,
    SIM_ECHO,
    SIM_NOISE_BEFORE,
    SIM_NOISE_AFTER,
    SIM_BAD_CRC,
    SIM_CUT,
    SIM_FOREIGN,
    SIM_FOREIGN_FIRST,
    SIM_WRONG_ECHO,
    SIM_CLAMP,
    SIM_SHORT_LENGTH,
    SIM_FAULT_KINDS,
};

extern const char *const sim_fault_names[SIM_FAULT_KINDS + 1]; /* ends in NULL */

enum sim_fault_target {
    SIM_ON_ANY,
    SIM_ON_READ,
    SIM_ON_WRITE,
};

struct sim_fault {
    enum sim_fault_kind kind;
    enum sim_fault_target on;
    long address; /* only requests that cover it; -1 for all */
    long skip;    /* matching requests that pass first */
    long times;   /* how many more requests it affects; -1 for no end */
    long code;    /* of SIM_EXCEPTION */
    long max;     /* of SIM_CLAMP */
    usec_t delay; /* of SIM_LATE */
};

struct sim_faults {
    struct sim_fault waiting[SIM_MAX_FAULTS];
    size_t count;
};

/* The faults that are injected into one request. */
struct sim_injection {
    bool has[SIM_FAULT_KINDS];
    const char *name; /* of the first; NULL for none */
    uint8_t exception;
    uint16_t max;
    usec_t delay;
};

/* False if there is no room. */
bool sim_faults_add(struct sim_faults *faults, const struct sim_fault *fault);

/* Counts the request against each fault that it matches. */
struct sim_injection sim_faults_inject(struct sim_faults *faults,
                                       const struct sim_exchange *exchange);

/* Appends the reply, with those faults. */
void sim_injection_reply(const struct sim_injection *injection, const struct sim_exchange *exchange,
                         const struct hw_line *line, struct sim_burst *out);

#endif
