/* For OM2M: readings in generic flexContainers, and writes by commands. It does not advance a
 * flexContainer's `st`, so a writer's update could not be told from an echo or a replay. */
#ifndef IPE_AE_DIALECT_GENERIC_H
#define IPE_AE_DIALECT_GENERIC_H

#include "ipe/ae/dialect/dialect.h"

extern const struct layout generic_layout;

#endif
