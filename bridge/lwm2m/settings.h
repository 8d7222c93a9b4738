/* What the two LwM2M sections of the bridge file have in common. Each reports its problems through
 * the file's reader. Loop's thread only. */
#ifndef BRIDGE_LWM2M_SETTINGS_H
#define BRIDGE_LWM2M_SETTINGS_H

#include "bridge/adapter.h"
#include "bridge/coap/coap.h"
#include "bridge/lwm2m/model.h"

#define LWM2M_ENDPOINT_LIMIT 128

/* A name that can begin a NodeId: UTF-8 without slashes or control characters. */
bool lwm2m_is_endpoint_name(const char *name);

/* The required member "endpoint"; NULL after a problem. */
const char *lwm2m_read_endpoint(const struct adapter_file *file, const cJSON *object);

/* "keyFile", and "identity", which is the endpoint name by default. False if there is no
 * "keyFile". The secret is empty after a problem, and if the file is loaded without secrets. */
bool lwm2m_read_key(const struct adapter_file *file, const cJSON *object, const char *endpoint,
                    struct coap_key *key);
void lwm2m_key_free(struct coap_key *key);

/* The caller frees it. NULL, with the `problem`, if there is none. */
char *lwm2m_first_line(const char *path, const char **problem);

/* Likewise of the file that `key` names; NULL as for a key's secret. */
char *lwm2m_read_secret(const struct adapter_file *file, const cJSON *object, const char *key);

/* Loads the folder that "objects" names, if it names one. */
void lwm2m_read_objects(const struct adapter_file *file, const cJSON *object,
                        struct lwm2m_model *model);

#endif
