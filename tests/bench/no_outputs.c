/* Takes the place of ipe/app/outputs/outputs.c, for a gateway to compare the real one with. */
#include "ipe/app/outputs/outputs.h"

struct outputs *outputs_open(struct gateway *gateway)
{
    (void)gateway;
    return NULL;
}

void outputs_apply(struct outputs *outputs, const struct config *config)
{
    (void)outputs;
    (void)config;
}

void outputs_close(struct outputs *outputs)
{
    (void)outputs;
}

void outputs_save_history(struct outputs *outputs, struct status_call *call)
{
    (void)outputs;
    status_call_refuse(call, "this build has no history");
}

void outputs_print_status(struct buf *out, const struct outputs *outputs)
{
    (void)out;
    (void)outputs;
}

void outputs_print_problems(struct buf *out, const struct outputs *outputs)
{
    (void)out;
    (void)outputs;
}

void outputs_print_metrics(struct buf *out, const struct outputs *outputs)
{
    (void)out;
    (void)outputs;
}
