// Takes the place of the system's header, which gives the byte order of the machine that
// compiles. The kernel's headers order their bit fields by it, such as IP's version.

#if __BYTE_ORDER__ == __ORDER_BIG_ENDIAN__
#include <linux/byteorder/big_endian.h>
#else
#include <linux/byteorder/little_endian.h>
#endif
