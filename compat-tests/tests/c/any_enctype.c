/* Preloaded into inetutils-telnet, which asks for a DES ticket that no KDC issues any more. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <krb5.h>

krb5_error_code krb5_get_credentials(krb5_context context, krb5_flags options, krb5_ccache cache,
                                     krb5_creds *wanted, krb5_creds **found)
{
    __typeof__(&krb5_get_credentials) real = dlsym(RTLD_NEXT, "krb5_get_credentials");

    wanted->keyblock.enctype = ENCTYPE_NULL;
    return real(context, options, cache, wanted, found);
}
