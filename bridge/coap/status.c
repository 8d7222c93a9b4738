#include "bridge/coap/status.h"

UA_StatusCode coap_status_of(const struct coap_result *result, enum coap_code method)
{
    if (result->outcome != COAP_ANSWERED)
        return result->outcome == COAP_NOT_SENT     ? UA_STATUSCODE_BADNOCOMMUNICATION
               : result->outcome == COAP_UNANSWERED ? UA_STATUSCODE_BADTIMEOUT
                                                    : UA_STATUSCODE_BADCOMMUNICATIONERROR;
    if (result->response.code == (method == COAP_GET ? COAP_CONTENT : COAP_CHANGED))
        return UA_STATUSCODE_GOOD;
    switch (result->response.code) {
    case COAP_BAD_REQUEST:
        return UA_STATUSCODE_BADINVALIDARGUMENT;
    case COAP_UNAUTHORIZED:
    case COAP_FORBIDDEN:
        return UA_STATUSCODE_BADUSERACCESSDENIED;
    case COAP_NOT_FOUND:
        return UA_STATUSCODE_BADNOTFOUND;
    case COAP_METHOD_NOT_ALLOWED:
        return method == COAP_GET   ? UA_STATUSCODE_BADNOTREADABLE
               : method == COAP_PUT ? UA_STATUSCODE_BADNOTWRITABLE
                                    : UA_STATUSCODE_BADNOTEXECUTABLE;
    case COAP_NOT_ACCEPTABLE:
    case COAP_UNSUPPORTED_FORMAT:
        return UA_STATUSCODE_BADDATAENCODINGUNSUPPORTED;
    case COAP_TOO_LARGE:
        return UA_STATUSCODE_BADREQUESTTOOLARGE;
    case COAP_NOT_IMPLEMENTED:
        return UA_STATUSCODE_BADNOTIMPLEMENTED;
    case COAP_UNAVAILABLE:
        return UA_STATUSCODE_BADRESOURCEUNAVAILABLE;
    case COAP_GATEWAY_TIMEOUT:
        return UA_STATUSCODE_BADTIMEOUT;
    default:
        return UA_STATUSCODE_BADDEVICEFAILURE;
    }
}
