<?xml version="1.0"?>
<MetaData>
	<DatabaseMeta InternalName="METABASE">
		<Collection InternalName="IIsConfigObject">
			<Property InternalName="KeyType" ID="1002" Type="STRING" UserType="IIS_MD_UT_SERVER" Attributes="NO_ATTRIBUTES"/>
			<Property InternalName="EnableEditWhileRunning" ID="9998" Type="DWORD" UserType="IIS_MD_UT_SERVER" Attributes="NO_ATTRIBUTES"/>
			<Property InternalName="Title" ID="70001" Type="STRING" UserType="IIS_MD_UT_SERVER" Attributes="INHERIT"/>
			<Property InternalName="Hosts" ID="70002" Type="MULTISZ" UserType="IIS_MD_UT_SERVER" Attributes="NO_ATTRIBUTES"/>
			<Property InternalName="Password" ID="70003" Type="STRING" UserType="IIS_MD_UT_SERVER" Attributes="SECURE"/>
			<Property InternalName="State" ID="70004" Type="DWORD" UserType="IIS_MD_UT_SERVER" Attributes="VOLATILE"/>
			<Property InternalName="Any_int" ID="1000000" Type="int" UserType="IIS_MD_UT_SERVER" Attributes="NO_ATTRIBUTES" StartingNumber="-9" EndingNumber="9"/>
			<Property InternalName="Any_float" ID="1000001" Type="float" UserType="IIS_MD_UT_SERVER" Attributes="NO_ATTRIBUTES"/>
			<Property InternalName="Any_duration" ID="1000002" Type="duration" UserType="IIS_MD_UT_SERVER" Attributes="NO_ATTRIBUTES"/>
			<Property InternalName="Any_size" ID="1000003" Type="size" UserType="IIS_MD_UT_SERVER" Attributes="NO_ATTRIBUTES"/>
			<Property InternalName="Any_json" ID="1000004" Type="json" UserType="IIS_MD_UT_SERVER" Attributes="NO_ATTRIBUTES"/>
			<Property InternalName="Any_boolean" ID="1000005" Type="boolean" UserType="IIS_MD_UT_SERVER" Attributes="NO_ATTRIBUTES"/>
			<Property InternalName="Zone" ID="1000006" Type="STRING" UserType="IIS_MD_UT_SERVER" Attributes="NO_ATTRIBUTES" Choices="eu&#10;us" Pattern="[a-z]+"/>
		</Collection>
		<Collection InternalName="Site">
			<Property InheritsPropertiesFrom="IIsConfigObject:KeyType"/>
			<Property InheritsPropertiesFrom="IIsConfigObject:EnableEditWhileRunning"/>
			<Property InheritsPropertiesFrom="IIsConfigObject:Title"/>
			<Property InheritsPropertiesFrom="IIsConfigObject:Hosts"/>
			<Property InheritsPropertiesFrom="IIsConfigObject:Password"/>
		</Collection>
		<Scope Location="/apps/blog">
			<Definition Name="port" Type="string"/>
		</Scope>
		<Scope Location="/apps/shop">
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
		</Scope>
	</DatabaseMeta>
</MetaData>
<!-- metabased saved this schema at change 3. Keep this line: edits are compared with that save. -->
