/* An AE's UPDATE of one of our flexContainers, which the CSE holds until we answer, or a dialect's
 * equivalent. It lives on the thread of its notification. */
#ifndef IPE_MODBUS_REQUEST_H
#define IPE_MODBUS_REQUEST_H

#include "ipe/app/daemon/device.h"

#define REQUEST_UNNAMED "an unnamed writer"

struct request {
    struct mirror *mirror; /* its device is referenced */
    const char *originator;
    bool is_vouched_for; /* the CSE names no originator, so its policies alone decide */
    const cJSON *attributes;
    usec_t deadline;
    char reason[HW_MESSAGE_SIZE]; /* of a refusal */
};

/* Sets the reason and returns `status`. */
int request_refuse(struct request *request, int status, const char *format, ...)
    __attribute__((format(printf, 3, 4)));

/* Refuses as a bad request, for the first of `problems`, and frees them. */
int request_refuse_problems(struct request *request, struct diag_list *problems);

/* M2M_OK, or a refusal if the deadline has passed. */
int request_check_deadline(struct request *request);

/* Refuses with the status that fits a failure on the bus. */
int request_fail(struct request *request, const struct hw_result *result);

/* Lock held. Claims the module's slave, or else sets the reason and returns NULL. */
struct hw_slave *request_claim(struct request *request);

/* Lock held. What the configuration lets the originator do to the device. */
bool request_may_read(const struct request *request);
bool request_may_write(const struct request *request);
bool request_may_administer(const struct request *request);

/* Writes the audit line: who, what, which values, and the result. */
void request_audit(const struct request *request, int status);

#endif
