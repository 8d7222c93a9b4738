/* Point values in Prometheus's text format. Main loop only. */
#ifndef IPE_APP_OUTPUTS_METRICS_H
#define IPE_APP_OUTPUTS_METRICS_H

#include "ipe/app/outputs/samples.h"

void metrics_print_points(struct buf *out, const struct output_device *devices);

/* Appends name="value" to a list of labels, or nothing if `value` is NULL. */
void metrics_add_label(struct buf *labels, const char *name, const char *value);

#endif
