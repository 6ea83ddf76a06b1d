/* Linked into the static Linux binary. It mends two things that glibc does badly when it is static. */
#include <nss.h>
#include <string.h>
#include <sys/random.h>

/*
 * A static glibc still loads the modules that the host's nsswitch.conf names. They bring a second C library into the
 * process, and some then crash it: libnss_systemd does, for a user who is not in /etc/passwd.
 */
__attribute__((constructor)) static void use_only_built_in_name_services(void)
{
    __nss_configure_lookup("hosts", "files dns");
    __nss_configure_lookup("passwd", "files");
}

/*
 * glibc's own dlsym finds nothing in a static program. The crate getrandom would then take the system call for
 * missing, and turn to /dev/urandom, which an empty root lacks.
 */
void *dlsym(void *library, const char *name)
{
    (void)library;
    return strcmp(name, "getrandom") == 0 ? (void *)getrandom : NULL;
}
