/* A Modbus request, whatever carries it. Plain values; any thread. */
#ifndef HW_REQUEST_H
#define HW_REQUEST_H

#include "sdt/model.h"

#include <modbus.h>

struct hw_request {
    uint8_t function; /* MODBUS_FC_*: 1 to 6, 15 or 16 */
    uint16_t address;
    uint16_t count;        /* of registers or bits */
    const uint16_t *words; /* what a write sends: one for each register or bit */
};

/* The function codes of the paper's Tables 3 and 4. */
uint8_t hw_read_function(enum sdt_table table);
uint8_t hw_write_function(enum sdt_table table, bool multiple);

enum sdt_table hw_request_table(const struct hw_request *request);
bool hw_request_is_write(const struct hw_request *request);
bool hw_request_is_bits(const struct hw_request *request);

/* Whether the protocol can carry it: a known function, and a range within its limits. */
bool hw_request_is_valid(const struct hw_request *request);

/* The bytes that its registers or bits fill. */
int hw_request_data_size(const struct hw_request *request);

#define HW_REQUEST_TEXT_SIZE 64

/* Gives `text`, set to words such as "read of inputRegister 0x3100-0x3103". */
const char *hw_request_describe(const struct hw_request *request, char text[HW_REQUEST_TEXT_SIZE]);

#endif
