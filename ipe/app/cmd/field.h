/* The slaves that one `read` or `write` talks to, and the values that it got from them.
 *
 * It drives the same bus threads as the daemon, so the devices' rules hold here too. Only the
 * buses of chosen points are opened. Main thread only. */
#ifndef IPE_APP_CMD_FIELD_H
#define IPE_APP_CMD_FIELD_H

#include "hw/bus.h"
#include "ipe/app/cmd/cmd.h"
#include "ipe/app/cmd/target.h"

struct field_value {
    bool chosen;
    enum hw_status status;
    char *text; /* JSON; NULL for a failed read and for the no-data marker */
    uint16_t exponent[sizeof(uint64_t) / sizeof(uint16_t)]; /* its registers, if `text` has one */
};

struct field_device {
    const struct config_device *config;
    const struct config_bus *bus;
    struct hw_slave *slave;     /* NULL unless a point is chosen */
    struct field_value *values; /* by point index */
    struct hw_result result;    /* of its last read */
};

struct field {
    struct config *config;
    struct field_device *devices; /* all of the configuration's, in its order */
    size_t device_count;
    struct hw_bus **buses; /* by bus index */
    struct hw_callbacks callbacks;
};

/* These return false, having said so, for lack of memory or threads, or by field_may_use. `config`
 * must outlive the field, and field_close is due whatever they return. */
bool field_init(struct field *field, struct config *config, bool show_frames);
bool field_start(struct field *field);

/* Asks the SunSpec devices that the operands name, or all if there are none, for their models.
 * False, having said why, if a named one does not tell. Before any target is looked up. */
bool field_discover(struct field *field, const struct cmd_call *call);

/* Before field_start. */
void field_choose(struct field *field, const struct target *target);

/* Reads the device's chosen points that can be read. */
void field_read(struct field_device *device);

/* Says on stderr what failed, and how to go on if it is the daemon that holds the port. */
void field_explain(const struct field *field, const struct field_device *device,
                   const struct hw_result *result);

/* These append the chosen points that can be read. */
void field_print_table(const struct field *field, struct buf *out);
void field_print_json(const struct field *field, struct buf *out);

void field_close(struct field *field);

/* False, having said why, if the daemon of `config` uses this line through a converter. That has no
 * lock, and two masters on it would take each other's replies. */
bool field_may_use(const struct config *config, const struct hw_line *line);

/* Shows a frame on stderr. It fits hw_trace_fn, and ignores `context`. */
void field_show_frame(void *context, bool sent, const uint8_t *bytes, size_t length);

#endif
