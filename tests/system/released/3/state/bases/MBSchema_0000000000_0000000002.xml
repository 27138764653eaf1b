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
		</Collection>
		<Collection InternalName="Site">
			<Property InheritsPropertiesFrom="IIsConfigObject:KeyType"/>
			<Property InheritsPropertiesFrom="IIsConfigObject:EnableEditWhileRunning"/>
			<Property InheritsPropertiesFrom="IIsConfigObject:Title"/>
			<Property InheritsPropertiesFrom="IIsConfigObject:Hosts"/>
			<Property InheritsPropertiesFrom="IIsConfigObject:Password"/>
		</Collection>
		</DatabaseMeta>
</MetaData>
<!-- metabased saved this schema at change 2. Keep this line: edits are compared with that save. -->
