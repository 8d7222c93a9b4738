/* No message here repeats a URL, which might hold a password. */
#include "ipe/onem2m/config.h"

#include "base/endpoint.h"
#include "base/text.h"
#include "ipe/onem2m/bounds.h"

#include <ctype.h>
#include <errno.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define MAX_SECRET_FILE 16384

static const char *const cse_keys[] = {"url",      "id",           "timeout",   "tls",
                                       "username", "passwordFile", "tokenFile", "parallel",
                                       "dialect",  "writes",       NULL};
static const char *const ae_keys[] = {"name", "id", "listen", "url", "heartbeat", NULL};
static const char *const mqtt_keys[] = {"url", "use", "tls", "username", "passwordFile", NULL};
static const char *const tls_keys[] = {"ca", "cert", "key", "verify", NULL};
static const char *const mqtt_uses[] = {"notifications", "all", NULL};

struct m2m_config_text {
    struct m2m_config_text *next;
    size_t size;
    char text[];
};

enum url_path {
    PATH_REQUIRED,
    PATH_OPTIONAL,
    PATH_FORBIDDEN,
};

struct url_form {
    const char *scheme; /* with an "s" after it, TLS */
    enum url_path path;
    const char *example; /* in JSON */
};

static const struct url_form cse_url = {"http", PATH_REQUIRED, "\"http://127.0.0.1:8081/cse-mn\""};
static const struct url_form ae_url = {"http", PATH_OPTIONAL, "\"http://192.168.1.20:8090\""};
static const struct url_form mqtt_url = {"mqtt", PATH_FORBIDDEN, "\"mqtt://127.0.0.1:1883\""};

/* The text lasts as long as the configuration. NULL, reported, for lack of memory. */
__attribute__((format(printf, 2, 3))) static char *keep(const struct m2m_loader *loader,
                                                        const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    size_t size = (size_t)vsnprintf(NULL, 0, format, arguments) + 1;
    va_end(arguments);

    struct m2m_config_text *kept = malloc(sizeof *kept + size);
    if (!kept) {
        diag_add(loader->reader->problems, loader->reader->file, 0,
                 "out of memory; free some and try again");
        return NULL;
    }
    kept->next = *loader->texts;
    kept->size = size;
    *loader->texts = kept;
    va_start(arguments, format);
    vsnprintf(kept->text, size, format, arguments);
    va_end(arguments);
    return kept->text;
}

void m2m_config_free_texts(struct m2m_config_text *texts)
{
    for (struct m2m_config_text *next; texts; texts = next) {
        next = texts->next;
        explicit_bzero(texts->text, texts->size);
        free(texts);
    }
}

static bool is_secure(const char *url)
{
    return url[strcspn(url, ":") - 1] == 's';
}

static const char *url_fault(const char *url, const struct url_form *form)
{
    char host[ENDPOINT_HOST_SIZE];
    int port = 0;

    if (strncmp(url, form->scheme, strlen(form->scheme)) != 0)
        return "has the wrong scheme";
    url += strlen(form->scheme);
    if (*url == 's')
        url++;
    if (strncmp(url, "://", 3) != 0)
        return "has the wrong scheme";
    url += 3;
    const char *path = url + strcspn(url, "/");

    if (!endpoint_parse(url, (size_t)(path - url), host, &port))
        return "has a bad host or port";
    if (form->path == PATH_REQUIRED && !*path)
        return "lacks the CSE's name";
    if (form->path == PATH_FORBIDDEN && *path)
        return "cannot have a path";
    for (; *path; path++) {
        if (!isalnum((unsigned char)*path) && !strchr("/-._~", *path))
            return "has a path that is not made of plain names";
    }
    return NULL;
}

static const char *read_url(const struct m2m_loader *loader, const cJSON *section,
                            const struct url_form *form)
{
    const char *text = reader_string(loader->reader, section, "url");
    const cJSON *node = json_member(section, "url");
    char *url = text ? keep(loader, "%s", text) : NULL;

    if (!url)
        return NULL;
    if (strchr(url, '@')) {
        reader_error(loader->reader, node,
                     "the URL holds credentials, which would show in logs; remove them, and use "
                     "\"username\" and \"passwordFile\"");
        return NULL;
    }
    for (size_t length = strlen(url); length > 0 && url[length - 1] == '/'; length--)
        url[length - 1] = '\0';
    const char *fault = url_fault(url, form);

    if (!fault)
        return url;
    reader_error(loader->reader, node, "the URL %s; write it like %s, or with %ss:// for TLS",
                 fault, form->example, form->scheme);
    return NULL;
}

/* The path stays out of the message, since people put the secret itself in its place. */
static const char *read_private_path(const struct m2m_loader *loader, const cJSON *object,
                                     const char *key)
{
    const char *path = reader_string(loader->reader, object, key);

    if (!path || !loader->with_secrets)
        return NULL;
    if (path[0] != '/')
        path = keep(loader, "%s/%s", loader->folder, path);
    if (!path || access(path, R_OK) == 0)
        return path;
    reader_error(loader->reader, json_member(object, key),
                 "cannot read the file of \"%s\": %s; give the path, from this file's folder, of "
                 "a file that this user may read",
                 key, strerror(errno));
    return NULL;
}

static bool is_one_line(const char *text)
{
    for (const char *at = text; *at; at++) {
        if (iscntrl((unsigned char)*at))
            return false;
    }
    return *text != '\0';
}

const char *m2m_config_read_secret(const struct m2m_loader *loader, const cJSON *section,
                                   const char *key)
{
    const char *path = read_private_path(loader, section, key);
    struct diag_list unsaid = {0};
    const char *secret = NULL;

    if (!path)
        return NULL;
    char *text = text_read_file(path, MAX_SECRET_FILE, TEXT_UNICODE_ONLY, &unsaid);

    diag_free(&unsaid);
    if (text) {
        size_t length = strlen(text);

        while (length > 0 && strchr("\r\n", text[length - 1]))
            text[--length] = '\0';
        if (is_one_line(text))
            secret = keep(loader, "%s", text);
        explicit_bzero(text, length);
        free(text);
    }
    if (!secret)
        reader_error(loader->reader, json_member(section, key),
                     "the file of \"%s\" is not one line of text; put only the secret in it", key);
    return secret;
}

static void read_security(const struct m2m_loader *loader, const cJSON *section, const char *url,
                          struct m2m_security *security)
{
    const struct reader *reader = loader->reader;
    const cJSON *tls = reader_section(reader, section, "tls", tls_keys);

    if (tls && url && !is_secure(url))
        reader_error(reader, tls,
                     "\"tls\" is given, but the URL is not encrypted; start it with %.*ss://",
                     (int)strcspn(url, ":"), url);
    security->ca_file = read_private_path(loader, tls, "ca");
    security->cert_file = read_private_path(loader, tls, "cert");
    security->key_file = read_private_path(loader, tls, "key");
    security->skip_verification = !reader_bool(reader, tls, "verify", true);
    if (json_member(tls, "key"))
        reader_require(reader, tls, "cert", "\"client.pem\"");

    security->username = reader_string(reader, section, "username");
    security->password = m2m_config_read_secret(loader, section, "passwordFile");
    if (json_member(section, "passwordFile"))
        reader_require(reader, section, "username", "\"gateway\"");
}

/* id-mn, /id-mn, or with the service provider, //sp.example/id-mn. */
static void read_cse_id(const struct m2m_loader *loader, const cJSON *cse,
                        struct m2m_settings *settings)
{
    const char *id = reader_string(loader->reader, cse, "id");

    if (!id)
        return;
    const char *name = id[0] == '/' ? id + 1 : id;
    const char *slash = name[0] == '/' ? strchr(name + 1, '/') : NULL;

    if (slash && slash > name + 1 && slash - name < M2M_ID_SIZE) {
        settings->sp_id = keep(loader, "%.*s", (int)(slash - name - 1), name + 1);
        name = slash + 1;
    }
    settings->cse_id = name;
    if (!reader_is_name(name))
        reader_error(loader->reader, json_member(cse, "id"),
                     "\"%s\" is not a CSE-ID; write it like \"id-mn\" or \"//sp.example/id-mn\"",
                     id);
}

static void read_cse(const struct m2m_loader *loader, const cJSON *root,
                     struct m2m_settings *settings)
{
    const struct reader *reader = loader->reader;
    const cJSON *cse = reader_section(reader, root, "cse", cse_keys);

    reader_require(reader, cse, "url", cse_url.example);
    settings->url = read_url(loader, cse, &cse_url);
    read_cse_id(loader, cse, settings);
    settings->timeout = reader_duration(reader, cse, "timeout", 100 * USEC_PER_MS,
                                        600 * USEC_PER_SEC, 15 * USEC_PER_SEC);
    settings->parallel = reader_integer(reader, cse, "parallel", 1, M2M_MAX_PARALLEL, 0);

    read_security(loader, cse, settings->url, &settings->security);
    settings->security.token = m2m_config_read_secret(loader, cse, "tokenFile");
    if (json_member(cse, "username") && json_member(cse, "tokenFile"))
        reader_error(reader, json_member(cse, "tokenFile"),
                     "a request carries a token or a user name, not both; remove \"tokenFile\" or "
                     "\"username\"");
    else if (json_member(cse, "username"))
        reader_require(reader, cse, "passwordFile", "\"cse.password\"");
}

const char *m2m_config_read_broker(const struct m2m_loader *loader, const cJSON *section,
                                   struct m2m_security *security)
{
    reader_require(loader->reader, section, "url", mqtt_url.example);
    const char *url = read_url(loader, section, &mqtt_url);

    read_security(loader, section, url, security);
    return url;
}

static void read_mqtt(const struct m2m_loader *loader, const cJSON *root,
                      struct m2m_settings *settings)
{
    const cJSON *mqtt = reader_section(loader->reader, root, "mqtt", mqtt_keys);

    if (!mqtt)
        return;
    settings->mqtt_url = m2m_config_read_broker(loader, mqtt, &settings->mqtt_security);
    settings->binding = reader_choice(loader->reader, mqtt, "use", mqtt_uses, 0) == 0
                            ? M2M_MQTT_NOTIFICATIONS
                            : M2M_MQTT_ALL;
}

static const char *read_listen(const struct m2m_loader *loader, const cJSON *ae,
                               enum m2m_binding binding)
{
    const cJSON *node = json_member(ae, "listen");
    char host[ENDPOINT_HOST_SIZE];
    int port = 0;

    if (!node)
        return binding == M2M_HTTP ? loader->default_listen : NULL;
    const char *text = cJSON_IsNumber(node) ? json_number_text(node) : cJSON_GetStringValue(node);

    if (text) {
        const char *bare = text[0] == ':' ? text + 1 : text;

        if (endpoint_parse_port(bare, strlen(bare), &port))
            return keep(loader, "127.0.0.1:%d", port);
        if (endpoint_parse(text, strlen(text), host, &port) && port != 0)
            return text;
    }
    reader_error(loader->reader, node,
                 "\"listen\" is not an address with a port from 1 to 65535; write it like \"%s\"",
                 loader->default_listen);
    return NULL;
}

/* Returns the name. */
static const char *read_ae(const struct m2m_loader *loader, const cJSON *root,
                           struct m2m_settings *settings)
{
    const struct reader *reader = loader->reader;
    const cJSON *ae = reader_section(reader, root, "ae", ae_keys);
    const char *name = reader_name(reader, ae, "name");
    const char *id = reader_name(reader, ae, "id");

    if (!name)
        name = loader->default_name;
    settings->ae_id = id ? id : keep(loader, "C%s", name);
    if (id && (!strchr("CS", id[0]) || !id[1]))
        reader_error(reader, json_member(ae, "id"),
                     "\"%s\" is not an AE-ID, which is C or S and then a name; write \"C%s\"", id,
                     id);
    settings->listen = read_listen(loader, ae, settings->binding);
    settings->public_url =
        read_url(loader, ae, settings->binding == M2M_HTTP ? &ae_url : &mqtt_url);
    return name;
}

const char *m2m_config_read(const struct m2m_loader *loader, const cJSON *root,
                            struct m2m_settings *settings)
{
    read_cse(loader, root, settings);
    read_mqtt(loader, root, settings);
    return read_ae(loader, root, settings);
}
