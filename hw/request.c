#include "hw/request.h"

#include <stdio.h>

struct function {
    enum sdt_table table;
    uint16_t max_count; /* 0 for a function that we do not use */
    bool writes;
};

static const struct function functions[] = {
    [MODBUS_FC_READ_COILS] = {SDT_COIL, MODBUS_MAX_READ_BITS, false},
    [MODBUS_FC_READ_DISCRETE_INPUTS] = {SDT_DISCRETE_INPUT, MODBUS_MAX_READ_BITS, false},
    [MODBUS_FC_READ_HOLDING_REGISTERS] = {SDT_HOLDING_REGISTER, MODBUS_MAX_READ_REGISTERS, false},
    [MODBUS_FC_READ_INPUT_REGISTERS] = {SDT_INPUT_REGISTER, MODBUS_MAX_READ_REGISTERS, false},
    [MODBUS_FC_WRITE_SINGLE_COIL] = {SDT_COIL, 1, true},
    [MODBUS_FC_WRITE_SINGLE_REGISTER] = {SDT_HOLDING_REGISTER, 1, true},
    [MODBUS_FC_WRITE_MULTIPLE_COILS] = {SDT_COIL, MODBUS_MAX_WRITE_BITS, true},
    [MODBUS_FC_WRITE_MULTIPLE_REGISTERS] = {SDT_HOLDING_REGISTER, MODBUS_MAX_WRITE_REGISTERS, true},
};

static const struct function *function_of(const struct hw_request *request)
{
    bool listed = request->function < sizeof functions / sizeof functions[0];
    return &functions[listed ? request->function : 0];
}

uint8_t hw_read_function(enum sdt_table table)
{
    static const uint8_t codes[] = {
        [SDT_COIL] = MODBUS_FC_READ_COILS,
        [SDT_DISCRETE_INPUT] = MODBUS_FC_READ_DISCRETE_INPUTS,
        [SDT_HOLDING_REGISTER] = MODBUS_FC_READ_HOLDING_REGISTERS,
        [SDT_INPUT_REGISTER] = MODBUS_FC_READ_INPUT_REGISTERS,
    };
    return codes[table];
}

uint8_t hw_write_function(enum sdt_table table, bool multiple)
{
    if (table == SDT_COIL)
        return multiple ? MODBUS_FC_WRITE_MULTIPLE_COILS : MODBUS_FC_WRITE_SINGLE_COIL;
    return multiple ? MODBUS_FC_WRITE_MULTIPLE_REGISTERS : MODBUS_FC_WRITE_SINGLE_REGISTER;
}

enum sdt_table hw_request_table(const struct hw_request *request)
{
    return function_of(request)->table;
}

bool hw_request_is_write(const struct hw_request *request)
{
    return function_of(request)->writes;
}

bool hw_request_is_bits(const struct hw_request *request)
{
    return sdt_table_is_bits(function_of(request)->table);
}

bool hw_request_is_valid(const struct hw_request *request)
{
    const struct function *function = function_of(request);
    return request->count >= 1 && request->count <= function->max_count &&
           request->address + request->count - 1 <= UINT16_MAX &&
           (!function->writes || request->words);
}

int hw_request_data_size(const struct hw_request *request)
{
    return hw_request_is_bits(request) ? (request->count + 7) / 8 : request->count * 2;
}

const char *hw_request_describe(const struct hw_request *request, char text[HW_REQUEST_TEXT_SIZE])
{
    const struct function *function = function_of(request);
    int length =
        snprintf(text, HW_REQUEST_TEXT_SIZE, "%s of %s 0x%04X", function->writes ? "write" : "read",
                 sdt_table_name(function->table), (unsigned)request->address);
    if (request->count > 1)
        (void)snprintf(text + length, HW_REQUEST_TEXT_SIZE - (size_t)length, "-0x%04X",
                       (unsigned)(request->address + request->count - 1));
    return text;
}
