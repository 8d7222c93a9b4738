#include "ipe/onem2m/exchange.h"

#include "base/json.h"
#include "ipe/onem2m/message.h"

#include <errno.h>
#include <stdarg.h>

void m2m_say(char *message, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(message, M2M_MESSAGE_SIZE, format, arguments);
    va_end(arguments);
}

void m2m_response_lose(struct m2m_response *response)
{
    response->status = M2M_NO_ANSWER;
    response->out_of_memory = true;
    m2m_say(response->message, M2M_NO_MEMORY);
}

void m2m_response_fill(struct m2m_response *response, int status, const struct buf *content)
{
    response->status = status;
    errno = 0;
    if (content->length > 0 && !content->failed)
        response->content = json_parse(content->data, content->length);
    if (content->failed || (!response->content && errno == ENOMEM))
        m2m_response_lose(response);
    else
        m2m_message_explain(response);
}
