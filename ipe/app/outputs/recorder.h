/* Keeps the history: gathers what is news in memory, and has its own thread write a batch now and
 * then. Main loop only. */
#ifndef IPE_APP_OUTPUTS_RECORDER_H
#define IPE_APP_OUTPUTS_RECORDER_H

#include "base/status_server.h"
#include "ipe/app/config/config.h"
#include "ipe/app/outputs/samples.h"

struct recorder;

struct recorder_status {
    const char *problem; /* or NULL; it lasts until the caller returns to the loop */
    uint64_t saved;      /* values */
    uint64_t dropped;
};

struct recorder *recorder_open(const struct gateway *gateway);

/* Accepts NULL. Every device has been removed. It runs the loop until the last batch is written, so
 * not from one of its callbacks. */
void recorder_close(struct recorder *recorder);

void recorder_configure(struct recorder *recorder, const struct config_history *settings);

/* Each does nothing if it has been done. Removal starts a gap in each of the device's points. */
void recorder_add_device(struct recorder *recorder, struct output_device *device);
void recorder_remove_device(struct recorder *recorder, struct output_device *device);

/* The point has been read, or has lost its value, at that time by the wall clock. */
void recorder_point_changed(struct recorder *recorder, struct output_device *device,
                            const struct sdt_point *point, usec_t wall);

void recorder_get_status(const struct recorder *recorder, struct recorder_status *status);

/* Writes what it holds in memory, and then answers the call. */
void recorder_save(struct recorder *recorder, struct status_call *call);

#endif
