/* What the procedures share while they answer an UPDATE of one of a device's flexContainers.
 * Main loop only. */
#ifndef IPE_MODBUS_REQUEST_H
#define IPE_MODBUS_REQUEST_H

#include "ipe/modbus/device.h"

struct request;
typedef void request_step(struct request *request);

struct request {
    struct ae_request *update;
    struct device *device;
    struct module *module; /* NULL for an update of the device */

    /* The procedure's. request_answer frees the lists. */
    struct hw_write *writes;
    const struct sdt_point **points;
    size_t count;
    int attempts;
    struct hw_call call;

    /* request.c's. */
    request_step *then;
    struct request *next;
    struct loop_timer timer;
    struct loop_message message;
};

struct request *request_open(struct device *device, struct module *module,
                             struct ae_request *update);
void request_answer(struct request *request, int status); /* and frees it */

/* Goes on with `then` once the device has changed in some way, or at the request's deadline. */
void request_wait(struct request *request, request_step *then);
void request_wake_all(struct device *device);

enum slave_access {
    SLAVE_USABLE,
    SLAVE_WORTH_WAITING_FOR,
    SLAVE_UNUSABLE, /* the reason is set */
};

enum slave_access request_slave_access(struct request *request);

/* Gives the call with which to start a job on the bus. `then` follows on the loop. */
struct hw_call *request_call(struct request *request, request_step *then);

/* These set the reason, and return the status. */

/* As a bad request, for the first of `problems`, which it frees. */
int request_refuse_problems(struct request *request, struct diag_list *problems);
int request_check_deadline(struct request *request); /* M2M_OK unless it has passed */
int request_fail(struct request *request);           /* as the call did on the bus */

/* What the configuration lets the originator do to the device. */
bool request_may_read(const struct request *request);
bool request_may_write(const struct request *request);
bool request_may_administer(const struct request *request);

#endif
