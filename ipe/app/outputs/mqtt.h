/* The plain MQTT output. It only publishes, and every message is retained. It has no queue: what a
 * broker has missed is made up for by the present state. Main loop only. */
#ifndef IPE_APP_OUTPUTS_MQTT_H
#define IPE_APP_OUTPUTS_MQTT_H

#include "ipe/app/config/config.h"
#include "ipe/app/outputs/samples.h"

struct mqtt_output;

/* The settings are copied. `devices` is the head of a list that outlives the output. */
struct mqtt_output *mqtt_open(struct gateway *gateway, const struct config_mqtt_output *settings,
                              struct output_device *const *devices);

/* Accepts NULL. Says that the gateway is offline, for which it may wait half a second. */
void mqtt_close(struct mqtt_output *mqtt);

bool mqtt_has_settings(const struct mqtt_output *mqtt, const struct config_mqtt_output *settings);

/* The list of devices, or their labels, may have changed. */
void mqtt_take_devices(struct mqtt_output *mqtt);

void mqtt_flush_device(struct mqtt_output *mqtt,
                       struct output_device *device); /* despite minInterval */
void mqtt_forget_device(struct output_device *device);

void mqtt_module_changed(struct mqtt_output *mqtt, struct output_device *device,
                         const struct sdt_module *module);
void mqtt_state_changed(struct mqtt_output *mqtt, struct output_device *device);

bool mqtt_is_connected(const struct mqtt_output *mqtt);
const char *mqtt_problem(const struct mqtt_output *mqtt); /* or NULL */

#endif
