# The package for OpenWrt's SDK, which makes an .ipk or an .apk as its release does.
# It builds the checkout that it lies in, with the Go on your PATH: the feeds' Go
# is older than go.mod asks for.

include $(TOPDIR)/rules.mk

CHECKOUT:=$(realpath $(CURDIR)/../../..)

PKG_NAME:=headgate
PKG_VERSION:=$(shell "$(CHECKOUT)/deploy/version")
PKG_RELEASE:=1

include $(INCLUDE_DIR)/package.mk

define Package/headgate
  SECTION:=net
  CATEGORY:=Network
  TITLE:=Removes bufferbloat, with nothing to configure
  DEPENDS:=@(aarch64||arm||i386||loongarch64||mips||mips64||mips64el||mipsel||riscv64||x86_64) \
	+kmod-nf-conntrack-netlink +kmod-nft-core +kmod-nft-queue +kmod-nft-tproxy +kmod-sched-core +kmod-veth
endef

define Package/headgate/description
  headgate splits each TCP connection that crosses the link to the modem, and
  holds the link where it is full and its buffer is empty.
endef

define Package/headgate/conffiles
/etc/config/headgate
endef

GOARCH_aarch64:=arm64
GOARCH_i386:=386
GOARCH_loongarch64:=loong64
GOARCH_mipsel:=mipsle
GOARCH_mips64el:=mips64le
GOARCH_x86_64:=amd64

# An ARM CPU type names its floating-point unit after a plus, if it has one.
HEADGATE_CPU:=$(call qstrip,$(CONFIG_CPU_TYPE))
HEADGATE_ARM:=$(if $(filter cortex-%,$(HEADGATE_CPU)),7,$(if $(filter arm11% mpcore%,$(HEADGATE_CPU)),6,5))
HEADGATE_FLOAT:=$(if $(findstring +,$(HEADGATE_CPU)),hardfloat,softfloat)

define Build/Prepare
	mkdir -p $(PKG_BUILD_DIR)
endef

define Build/Compile
	CGO_ENABLED=0 GOOS=linux GOARCH=$(or $(GOARCH_$(ARCH)),$(ARCH)) GOARM=$(HEADGATE_ARM),$(HEADGATE_FLOAT) \
		GOMIPS=softfloat GOMIPS64=softfloat GO386=softfloat \
		go build -C "$(CHECKOUT)" -trimpath -tags nolab -ldflags '-s -w -X headgate/cli.version=$(PKG_VERSION)' \
		-o $(PKG_BUILD_DIR)/headgate ./cmd/headgate
endef

# Go's linker has stripped it.
RSTRIP:=:

define Package/headgate/install
	$(INSTALL_DIR) $(1)/usr/bin $(1)/etc/init.d $(1)/etc/config
	$(INSTALL_BIN) $(PKG_BUILD_DIR)/headgate $(1)/usr/bin/headgate
	$(INSTALL_BIN) ./files/headgate.init $(1)/etc/init.d/headgate
	$(INSTALL_CONF) ./files/headgate.config $(1)/etc/config/headgate
endef

$(eval $(call BuildPackage,headgate))
