// SPDX-License-Identifier: GPL-2.0
/* Work for the benchmark's real modules, where their own programs would mostly parse text. */
#include <arpa/inet.h>
#include <linux/genetlink.h>
#include <linux/netfilter/ipset/ip_set.h>
#include <linux/netfilter/nfnetlink.h>
#include <linux/openvswitch.h>
#include <net/if.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#include "../host/checked.h"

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

static void begin(const void *header, size_t size)
{
	memcpy(message + NLMSG_HDRLEN, header, size);
	end = message + NLMSG_SPACE(size);
}

/* The answer takes the message's place. */
static void request(int fd, int type, int flags)
{
	struct nlmsghdr *header = (struct nlmsghdr *)message;
	struct nlmsgerr *answer = NLMSG_DATA(header);

	*header = (struct nlmsghdr){ end - message, type, NLM_F_REQUEST | flags };
	CHECKED(write(fd, message, header->nlmsg_len));
	CHECKED(read(fd, message, sizeof(message)));
	if (header->nlmsg_type == NLMSG_ERROR && answer->error)
		errx(1, "the kernel says: %s", strerror(-answer->error));
}

static __u32 address(unsigned int network, unsigned int number)
{
	return htonl(network << 24 | number);
}

static void change_set(int command, unsigned int count, unsigned int step)
{
	int fd = CHECKED(socket(AF_NETLINK, SOCK_RAW, NETLINK_NETFILTER));
	struct nlattr *list, *data, *ip;
	unsigned int n = 1;

	while (n <= count) {
		begin(&(struct nfgenmsg){}, sizeof(struct nfgenmsg));
		put(IPSET_ATTR_PROTOCOL, &(__u8){ IPSET_PROTOCOL }, 1);
		put(IPSET_ATTR_SETNAME, "set", 4);
		put(IPSET_ATTR_LINENO | NLA_F_NET_BYTEORDER, &(__u32){ 0 }, 4);
		list = open_nest(IPSET_ATTR_ADT);
		for (; n <= count && end < message + sizeof(message) - 32; n += step) {
			data = open_nest(IPSET_ATTR_DATA);
			ip = open_nest(IPSET_ATTR_IP);
			put(IPSET_ATTR_IPADDR_IPV4 | NLA_F_NET_BYTEORDER,
			    &(__u32){ address(10, n) }, 4);
			close_nest(ip);
			close_nest(data);
		}
		close_nest(list);
		request(fd, NFNL_SUBSYS_IPSET << 8 | command, NLM_F_ACK);
	}
}

static int family(int fd, const char *name)
{
	struct nlattr *attribute = (struct nlattr *)(message + NLMSG_SPACE(GENL_HDRLEN));

	begin(&(struct genlmsghdr){ CTRL_CMD_GETFAMILY, 1 }, GENL_HDRLEN);
	put(CTRL_ATTR_FAMILY_NAME, name, strlen(name) + 1);
	request(fd, GENL_ID_CTRL, 0);
	while (attribute->nla_type != CTRL_ATTR_FAMILY_ID)
		attribute = (void *)attribute + NLA_ALIGN(attribute->nla_len);
	return *(__u16 *)(attribute + 1);
}

struct switch_header {
	struct genlmsghdr generic;
	struct ovs_header ovs;
};

static int add_datapath(int fd, const char *name)
{
	struct switch_header header = { { OVS_DP_CMD_NEW, OVS_DATAPATH_VERSION } };
	int type = family(fd, OVS_DATAPATH_FAMILY);

	begin(&header, sizeof(header));
	put(OVS_DP_ATTR_NAME, name, strlen(name) + 1);
	put(OVS_DP_ATTR_UPCALL_PID, &(__u32){ 0 }, 4);
	request(fd, type, NLM_F_ACK);
	return if_nametoindex(name);
}

static void change_flows(int command, unsigned int count, unsigned int step)
{
	int fd = CHECKED(socket(AF_NETLINK, SOCK_RAW, NETLINK_GENERIC));
	int type = family(fd, OVS_FLOW_FAMILY);
	struct switch_header header = {
		{ command, OVS_FLOW_VERSION }, { if_nametoindex("dp0") ?: add_datapath(fd, "dp0") }
	};
	struct ovs_key_ethernet ethernet = {};
	struct ovs_key_ipv4 ip = {};
	struct nlattr *nest;
	unsigned int n;

	for (n = 1; n <= count; n += step) {
		begin(&header, sizeof(header));
		ip.ipv4_dst = address(10, n);
		nest = open_nest(OVS_FLOW_ATTR_KEY);
		put(OVS_KEY_ATTR_IN_PORT, &(__u32){ 0 }, 4);
		put(OVS_KEY_ATTR_ETHERNET, &ethernet, sizeof(ethernet));
		put(OVS_KEY_ATTR_ETHERTYPE, &(__u16){ htons(ETH_P_IP) }, 2);
		put(OVS_KEY_ATTR_IPV4, &ip, sizeof(ip));
		close_nest(nest);
		nest = open_nest(OVS_FLOW_ATTR_ACTIONS);
		put(OVS_ACTION_ATTR_OUTPUT, &(__u32){ 0 }, 4);
		close_nest(nest);
		request(fd, type, NLM_F_ACK);
	}
}

/* One packet to each of so many addresses of the loopback device. */
static void send_packets(unsigned int count, unsigned int step)
{
	struct sockaddr_in to = { .sin_family = AF_INET, .sin_port = htons(9) };
	int fd = CHECKED(socket(AF_INET, SOCK_DGRAM, 0));
	unsigned int n;

	/* It is its own receiver, so no packet is answered. */
	CHECKED(bind(fd, (struct sockaddr *)&to, sizeof(to)));
	CHECKED(setsockopt(fd, SOL_SOCKET, SO_RCVBUF, &(int){ 0 }, sizeof(int)));
	for (n = 1; n <= count; n += step) {
		to.sin_addr.s_addr = address(127, n);
		CHECKED(sendto(fd, "", 0, 0, (struct sockaddr *)&to, sizeof(to)));
	}
}

/* Adding is for every number up to COUNT, and deleting for every other. */
int main(int argc, char **argv)
{
	const char *what = argc == 4 ? argv[1] : "";
	int count = *what ? atoi(argv[3]) : 0, add = *what && !strcmp(argv[2], "add");

	if (!strcmp(what, "ipset"))
		change_set(add ? IPSET_CMD_ADD : IPSET_CMD_DEL, count, 2 - add);
	else if (!strcmp(what, "flows"))
		change_flows(add ? OVS_FLOW_CMD_NEW : OVS_FLOW_CMD_DEL, count, 2 - add);
	else if (!strcmp(what, "packets"))
		send_packets(count, 2 - add);
	else
		errx(2, "usage: drive ipset|flows|packets add|delete COUNT");
	return 0;
}
