/* The outputs that need no CSE: point values on /metrics, plain MQTT, and the history. They watch
 * the devices through the gateway's observer, which is not set while all three are off. Main loop
 * only. */
#ifndef IPE_APP_OUTPUTS_OUTPUTS_H
#define IPE_APP_OUTPUTS_OUTPUTS_H

#include "base/status_server.h"
#include "ipe/app/config/config.h"
#include "ipe/modbus/gateway.h"

struct outputs;

/* Call it before the process has other threads. All are off at first. */
struct outputs *outputs_open(struct gateway *gateway);

/* Call it in the turn of the loop in which the devices of `config` have started. It keeps nothing
 * of `config`. */
void outputs_apply(struct outputs *outputs, const struct config *config);

/* Accepts NULL. After the devices are freed, and before the storage thread ends. It runs the loop,
 * so not from one of its callbacks. */
void outputs_close(struct outputs *outputs);

/* The command "saveHistory": answers the call once all that has been recorded is in the file. */
void outputs_save_history(struct outputs *outputs, struct status_call *call);

/* Appends the members "mqtt" and "history" of the status report, if those outputs are on. */
void outputs_print_status(struct buf *out, const struct outputs *outputs);

/* Appends a sentence to a JSON list for each output that does not work. */
void outputs_print_problems(struct buf *out, const struct outputs *outputs);

/* Appends the points' metrics, if that output is on. */
void outputs_print_metrics(struct buf *out, const struct outputs *outputs);

#endif
