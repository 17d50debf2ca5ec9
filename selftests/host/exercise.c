// SPDX-License-Identifier: GPL-2.0
/* Work for the modules that no shell command reaches: crypto, vgem and ipset. */
#include <err.h>
#include <fcntl.h>
#include <arpa/inet.h>
#include <linux/if_alg.h>
#include <linux/netfilter/ipset/ip_set.h>
#include <linux/netfilter/nfnetlink.h>
#include <linux/netlink.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/socket.h>
#include <unistd.h>

#define CHECKED(call)	checked(call, #call)

static int checked(int result, const char *call)
{
	if (result < 0)
		err(1, "%s", call);
	return result;
}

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

static char message[8192], *end;

static struct nlattr *put(int type, const void *data, size_t size)
{
	struct nlattr *attribute = (struct nlattr *)end;

	*attribute = (struct nlattr){ NLA_HDRLEN + size, type };
	memcpy(attribute + 1, data, size);
	end += NLA_ALIGN(attribute->nla_len);
	return attribute;
}

static struct nlattr *open_nest(int type)
{
	return put(type | NLA_F_NESTED, "", 0);
}

static void close_nest(struct nlattr *nest)
{
	nest->nla_len = end - (char *)nest;
}

static void put_address(unsigned int number)
{
	struct nlattr *data = open_nest(IPSET_ATTR_DATA), *ip = open_nest(IPSET_ATTR_IP);

	put(IPSET_ATTR_IPADDR_IPV4 | NLA_F_NET_BYTEORDER, &(__u32){ htonl(10 << 24 | number) }, 4);
	close_nest(ip);
	close_nest(data);
}

/* Add or delete every @step-th of @count addresses. The ipset program would mostly parse. */
static void change_set(int command, unsigned int count, unsigned int step)
{
	int fd = CHECKED(socket(AF_NETLINK, SOCK_RAW, NETLINK_NETFILTER));
	struct nlmsghdr *header = (struct nlmsghdr *)message;
	unsigned int number = 1;
	struct nlattr *list;

	while (number <= count) {
		memset(message, 0, NLMSG_SPACE(sizeof(struct nfgenmsg)));
		end = message + NLMSG_SPACE(sizeof(struct nfgenmsg));
		put(IPSET_ATTR_PROTOCOL, &(__u8){ IPSET_PROTOCOL }, 1);
		put(IPSET_ATTR_SETNAME, "set", 4);
		put(IPSET_ATTR_LINENO | NLA_F_NET_BYTEORDER, &(__u32){ 0 }, 4);
		list = open_nest(IPSET_ATTR_ADT);
		for (; number <= count && end < message + sizeof(message) - 32; number += step)
			put_address(number);
		close_nest(list);
		*header = (struct nlmsghdr){
			end - message, NFNL_SUBSYS_IPSET << 8 | command, NLM_F_REQUEST | NLM_F_ACK
		};
		CHECKED(write(fd, message, header->nlmsg_len));
		CHECKED(read(fd, message, sizeof(message)));
		if (((struct nlmsgerr *)NLMSG_DATA(header))->error)
			errx(1, "the set refused a change");
	}
}

int main(int argc, char **argv)
{
	if (argc == 3 && !strcmp(argv[1], "vgem"))
		object_and_fence(argv[2]);
	else if (argc == 4 && !strcmp(argv[1], "ipset"))
		change_set(strcmp(argv[3], "add") ? IPSET_CMD_DEL : IPSET_CMD_ADD, atoi(argv[2]),
			   strcmp(argv[3], "add") ? 2 : 1);
	else if (argc == 4 && atoi(argv[3]) > 0 && atoi(argv[3]) <= 64)
		transform(argv[1], argv[2], atoi(argv[3]));
	else
		errx(2, "usage: exercise hash|skcipher NAME BYTES | vgem CARD | ipset N add|del");
	return 0;
}
