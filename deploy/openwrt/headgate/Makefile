# The packages for OpenWrt's SDK, which makes an .ipk or an .apk as its release does.
# It builds the checkout that it lies in, with the Go on your PATH: the feeds' Go
# is older than go.mod asks for. `make packages` reads the titles and dependencies here.

include $(TOPDIR)/rules.mk

OPENWRT:=$(realpath $(CURDIR)/..)

PKG_NAME:=headgate
PKG_VERSION:=$(shell "$(OPENWRT)/../version")
PKG_RELEASE:=1

include $(INCLUDE_DIR)/package.mk

define Package/headgate
  SECTION:=net
  CATEGORY:=Network
  TITLE:=Removes bufferbloat, with nothing to configure
  DEPENDS:=@(aarch64||arm||i386||loongarch64||mips||mips64||mips64el||mipsel||riscv64||x86_64) @!TARGET_gemini \
	+kmod-nf-conntrack-netlink +kmod-nft-core +kmod-nft-queue +kmod-nft-tproxy +kmod-sched-bpf +kmod-sched-core +kmod-veth
endef

define Package/headgate/description
  headgate splits each TCP connection that crosses the link to the modem, and
  holds the link where it is full and its buffer is empty.
endef

define Package/headgate/conffiles
/etc/config/headgate
endef

define Package/luci-app-headgate
  SECTION:=luci
  CATEGORY:=LuCI
  SUBMENU:=3. Applications
  TITLE:=LuCI page for headgate
  DEPENDS:=+headgate +luci-base
  PKGARCH:=all
endef

Package/headgate/postrm=$(file <$(OPENWRT)/headgate/postrm)
Package/luci-app-headgate/postinst=$(file <$(OPENWRT)/luci-app-headgate/postinst)
Package/luci-app-headgate/postrm=$(file <$(OPENWRT)/luci-app-headgate/postrm)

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
	VERSION=$(PKG_VERSION) GOARCH=$(or $(GOARCH_$(ARCH)),$(ARCH)) GOARM=$(HEADGATE_ARM),$(HEADGATE_FLOAT) \
		GOMIPS=softfloat GOMIPS64=softfloat GO386=softfloat "$(OPENWRT)/stage" headgate $(PKG_BUILD_DIR)/headgate
	"$(OPENWRT)/stage" luci-app-headgate $(PKG_BUILD_DIR)/luci
endef

# Go's linker has stripped it.
RSTRIP:=:

define Package/headgate/install
	$(CP) $(PKG_BUILD_DIR)/headgate/. $(1)/
endef

define Package/luci-app-headgate/install
	$(CP) $(PKG_BUILD_DIR)/luci/. $(1)/
endef

$(eval $(call BuildPackage,headgate))
$(eval $(call BuildPackage,luci-app-headgate))
