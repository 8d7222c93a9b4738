/* What the client takes from its peers. docs/connections.md states those that users meet. */
#ifndef IPE_ONEM2M_BOUNDS_H
#define IPE_ONEM2M_BOUNDS_H

#include <stddef.h>

#define M2M_MAX_NOTIFICATION_BYTES ((size_t)1 << 20)
#define M2M_MAX_RESPONSE_BYTES ((size_t)8 << 20)
#define M2M_MAX_CONNECTIONS 128 /* to the listener */
#define M2M_IDLE_SECONDS 10
#define M2M_MAX_UNANSWERED 64 /* notifications, of other originators than this AE */
#define M2M_MAX_QUEUED_BYTES ((size_t)16 << 20) /* of MQTT messages that wait for the loop */
#define M2M_MAX_PARALLEL 32 /* their echoes must find room among the connections */
#define M2M_REMEMBERED 2048 /* notifications, to tell a duplicate by */
#define M2M_ID_SIZE 256     /* of a CSE-ID, a host name or a CSEBase's name, with the NUL */

#endif
