// SPDX-License-Identifier: GPL-2.0
/* Work for the modules that no shell command reaches: crypto and vgem. */
#include <fcntl.h>
#include <linux/if_alg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/socket.h>
#include <unistd.h>

#include "checked.h"

static void transform(const char *type, const char *name, size_t key_bytes)
{
	struct sockaddr_alg address = { .salg_family = AF_ALG };
	unsigned char data[64] = "a message that is also the key, or the start of it";
	int fd = CHECKED(socket(AF_ALG, SOCK_SEQPACKET, 0)), op, length, i;

	snprintf((char *)address.salg_type, sizeof(address.salg_type), "%s", type);
	snprintf((char *)address.salg_name, sizeof(address.salg_name), "%s", name);
	CHECKED(bind(fd, (struct sockaddr *)&address, sizeof(address)));
	CHECKED(setsockopt(fd, SOL_ALG, ALG_SET_KEY, data, key_bytes));
	op = CHECKED(accept(fd, NULL, NULL));
	CHECKED(write(op, data, sizeof(data)));
	length = CHECKED(read(op, data, sizeof(data)));
	for (i = 0; i < length; i++)
		printf("%02x", data[i]);
	putchar('\n');
}

/* The layouts of struct drm_mode_create_dumb and struct drm_vgem_fence_attach. */
struct dumb_buffer {
	__u32 height, width, bpp, flags, handle, pitch;
	__u64 size;
};

struct fence {
	__u32 handle, flags, out_fence, pad;
};

/* Closing the card ends both the object and its fence. */
static void object_and_fence(const char *card)
{
	struct dumb_buffer buffer = { .height = 64, .width = 64, .bpp = 32 };
	int fd = CHECKED(open(card, O_RDWR));
	struct fence fence = {};

	CHECKED(ioctl(fd, _IOWR('d', 0xb2, struct dumb_buffer), &buffer));
	fence.handle = buffer.handle;
	CHECKED(ioctl(fd, _IOWR('d', 0x41, struct fence), &fence));
	printf("an object of %llu bytes, and fence %u\n", buffer.size, fence.out_fence);
}

int main(int argc, char **argv)
{
	if (argc == 3 && !strcmp(argv[1], "vgem"))
		object_and_fence(argv[2]);
	else if (argc == 4 && atoi(argv[3]) > 0 && atoi(argv[3]) <= 64)
		transform(argv[1], argv[2], atoi(argv[3]));
	else
		errx(2, "usage: exercise hash|skcipher NAME BYTES | vgem CARD");
	return 0;
}
