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
		<Scope Location="/apps/turned">
			<Definition Name="pin" Type="string" Attributes="INHERIT | SECURE" Order="1" Layout="format=yaml"/>
		</Scope>
		<Scope Location="/apps/saved">
			<Definition Name="db.host" Type="string" Guessed="string" Order="5" Layout="format=yaml"/>
			<Definition Name="db.user" Type="string" Guessed="string" Order="6" Layout="format=yaml"/>
			<Definition Name="debug" Type="string" Guessed="string" Order="2" Layout="format=yaml"/>
			<Definition Name="login" Type="string" Guessed="string" Order="10"/>
			<Definition Name="mode" Type="string" Guessed="string" Order="3" Layout="format=yaml"/>
			<Definition Name="port" Type="int" Guessed="int" Order="1" Layout="format=yaml"/>
			<Definition Name="ratio" Type="string" Guessed="string" Order="4" Layout="format=yaml"/>
			<Definition Name="token" Type="string" Attributes="INHERIT | SECURE" Order="9"/>
			<Definition Name="url" Type="string" Guessed="string" Order="7" Layout="format=yaml"/>
			<Definition Name="zone" Type="string" Required="TRUE" Order="8"/>
		</Scope>
		</DatabaseMeta>
</MetaData>
<!-- metabased saved this schema at change 9. Keep this line: edits are compared with that save. -->
