#include "ipe/ae/dialect/memo.h"

#include "base/memory.h"

#include <stdlib.h>

struct memo *memo_of(struct mirror *mirror)
{
    if (!mirror->memo) {
        mirror->memo = memory_zeroed(1, sizeof *mirror->memo);
        mirror->memo->truth = cJSON_CreateObject();
    }
    return mirror->memo;
}

void memo_free(struct memo *memo)
{
    if (!memo)
        return;
    if (memo->ledger)
        ledger_free(memo->ledger);
    for (size_t i = 0; i < MEMO_COMMANDS; i++)
        free(memo->commands[i].id);
    cJSON_Delete(memo->truth);
    free(memo->ledger);
    free(memo->ledger_id);
    free(memo);
}

void memo_learn(struct memo *memo, const cJSON *attributes)
{
    for (const cJSON *value = attributes->child; value; value = value->next) {
        cJSON_DeleteItemFromObjectCaseSensitive(memo->truth, value->string);
        if (!cJSON_IsNull(value))
            cJSON_AddItemToObject(memo->truth, value->string, cJSON_Duplicate(value, true));
    }
}

usec_t memo_deadline(const struct gateway *gateway, const struct m2m_notification *notification,
                     const char *stamp)
{
    usec_t stored_at;
    if (!stamp || !m2m_timestamp_parse(stamp, &stored_at))
        return 0;
    stored_at -= gateway->cse_clock_offset;
    return (stored_at < notification->sent_at ? stored_at : notification->sent_at) +
           gateway->config->write_deadline;
}
