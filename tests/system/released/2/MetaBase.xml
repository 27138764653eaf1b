<?xml version="1.0"?>
<configuration>
<MBProperty>
<IIS_Global Location="." ChangeNumber="3" HistoryMajorVersionNumber="2"/>
<IIsConfigObject	Location ="/apps"
	>
</IIsConfigObject>
<IIsConfigObject	Location ="/apps/blog"
		port="http"
	>
	<Definition Name="port" Type="string"/>
</IIsConfigObject>
<IIsConfigObject	Location ="/apps/shop"
		PORT="twin"
		hosts="a b
			c|d"
		my.boolean="yes"
		my.duration="1h30m"
		my.float="0.25"
		my.int="-5"
		my.json="[{&quot;a&quot;: null}]"
		my.size="10MiB"
	>
	<Custom Name="server name.x" Value="shop"/>
	<Definition Name="PORT" Type="string" Attributes="NO_ATTRIBUTES" ID="4226028199"/>
	<Definition Name="hosts" Type="list" Enum="a b|c\|d"/>
	<Definition Name="my.boolean" Type="bool"/>
	<Definition Name="my.duration" Type="duration"/>
	<Definition Name="my.float" Type="float"/>
	<Definition Name="my.int" Type="int"/>
	<Definition Name="my.json" Type="json"/>
	<Definition Name="my.size" Type="size"/>
	<Definition Name="port" Type="int" Min="1" Max="65535" Default="80" Description="Where it listens"/>
	<Definition Name="server name.x" Type="string" Pattern="[a-z]+" Flat="TRUE"/>
	<Definition Name="token" Type="string" Attributes="INHERIT | SECURE"/>
</IIsConfigObject>
<IIsConfigObject	Location ="/apps/shop/prod"
		port="444"
		token="6d62536c010fa26288562bc7a9a8cacaac60826f58d65b5f3ad5b753b5fd0d126548fa462547919d8739f18b6ac162df11a0dbdc55c1c6d4dc02dbe01ce0dd829efe56cbe288e6c41c4b6dd7a961116d6eb4fd3d4fcd15a35acb5f8964"
	>
</IIsConfigObject>
<!-- Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
Large enough for its bases to be differences.
 -->
<Site Location="/LM" EnableEditWhileRunning="1" Title="first">
	<Custom
		Name="Any_boolean"
		ID="1000005"
		Value="yes"
		Type="STRING"
		UserType="IIS_MD_UT_SERVER"
		Attributes="NO_ATTRIBUTES"
	/>
	<Custom
		Name="Any_duration"
		ID="1000002"
		Value="1h30m"
		Type="STRING"
		UserType="IIS_MD_UT_SERVER"
		Attributes="NO_ATTRIBUTES"
	/>
	<Custom
		Name="Any_float"
		ID="1000001"
		Value="0.25"
		Type="STRING"
		UserType="IIS_MD_UT_SERVER"
		Attributes="NO_ATTRIBUTES"
	/>
	<Custom
		Name="Any_int"
		ID="1000000"
		Value="-5"
		Type="STRING"
		UserType="IIS_MD_UT_SERVER"
		Attributes="NO_ATTRIBUTES"
	/>
	<Custom
		Name="Any_json"
		ID="1000004"
		Value="[{&quot;a&quot;: null}]"
		Type="STRING"
		UserType="IIS_MD_UT_SERVER"
		Attributes="NO_ATTRIBUTES"
	/>
	<Custom
		Name="Any_size"
		ID="1000003"
		Value="10MiB"
		Type="STRING"
		UserType="IIS_MD_UT_SERVER"
		Attributes="NO_ATTRIBUTES"
	/>
</Site>
</MBProperty>
</configuration>
